"""Text as people save it, to lines."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins as UTF-16's mark does, so it goes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Latin-1, and end every line with a line feed alone."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and re.match(rb"([^\0]\0){2}|(\0[^\0]){2}", data):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    # DOS ends a file with Ctrl-Z, and joining files leaves byte-order marks inside.
    text = text.removesuffix("\x1a").replace("\N{BYTE ORDER MARK}", "")
    return text.replace("\r\n", "\n").replace("\r", "\n")
