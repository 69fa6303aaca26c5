"""Writing a Double precision Array File."""

import struct
from collections.abc import Sequence

from ckstream.formats.daf import (
    COMMENT_BYTES,
    FILE_RECORD,
    FTP_PROBE,
    RECORD_BYTES,
    RECORD_WORDS,
    Array,
    summary_words,
)

_COMMENT_LINE_CHARS = 240  # NAIF's readers fail on lines much longer than this


def encode_daf(
    kind: str, name: str, shape: tuple[int, int], comments: Sequence[str], arrays: Sequence[Array]
) -> bytes:
    """A whole little-endian file. `shape` is the number of doubles and integers in a summary."""
    size = 8 * summary_words(*shape)
    summary = struct.Struct(f"<{shape[0]}d{shape[1]}i")
    per_record = (RECORD_BYTES - 24) // size
    file = bytearray(RECORD_BYTES) + _comment_records(comments)
    first = len(file) // RECORD_BYTES + 1
    number = 0
    # A full summary record is followed by an empty one: CSPICE appends to the last without looking.
    for start in range(0, len(arrays) + 1, per_record):
        group = arrays[start : start + per_record]
        offset = len(file)
        previous, number = number, offset // RECORD_BYTES + 1
        if previous:
            struct.pack_into("<d", file, (previous - 1) * RECORD_BYTES, number)
        file += struct.pack("<3d", 0, previous, len(group)).ljust(RECORD_BYTES, b"\0")
        file += b"".join(_field(array.name, size) for array in group).ljust(RECORD_BYTES)
        for index, array in enumerate(group):
            address = len(file) // 8 + 1
            file += array.words[:].astype("<f8").tobytes()
            values = (*array.doubles, *array.integers, address, len(file) // 8)
            summary.pack_into(file, offset + 24 + index * size, *values)
        free = len(file) // 8 + 1
        file += bytes(8 * ((1 - free) % RECORD_WORDS))
    header = (_field(f"DAF/{kind}", 8), *shape, _field(name, 60), first, number, free)
    struct.pack_into("<" + FILE_RECORD, file, 0, *header, b"LTL-IEEE", FTP_PROBE)
    return bytes(file)


def _field(text: str, size: int) -> bytes:
    return text.encode("latin-1", "replace")[:size].ljust(size)


def _comment_records(comments: Sequence[str]) -> bytes:
    if not comments:
        return b""
    text = bytearray()
    for comment in comments:
        # The area takes printable ASCII alone; anything else is kept as an escape.
        line = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in comment).encode()
        for start in range(0, len(line) or 1, _COMMENT_LINE_CHARS):
            text += line[start : start + _COMMENT_LINE_CHARS] + b"\0"
    text += b"\x04"
    starts = range(0, len(text), COMMENT_BYTES)
    return b"".join(text[start : start + COMMENT_BYTES].ljust(RECORD_BYTES) for start in starts)
