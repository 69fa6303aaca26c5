"""The CCSDS Attitude Ephemeris Message, versions 1 and 2, in its text form: the outline alone."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from ckstream.errors import CkstreamError, quoted

_FOLLOWS = {
    "META_START": ("header", "DATA_STOP"),
    "META_STOP": ("META_START",),
    "DATA_START": ("META_STOP",),
    "DATA_STOP": ("DATA_START",),
}


@dataclass
class Block:
    """One segment: its keywords, and its lines of data as cells."""

    line: int
    keywords: dict[str, str]
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)

    def choice(self, keyword: str, *choices: str) -> str:
        value = self.keywords.get(keyword, "").upper()
        if not value or (choices and value not in choices):
            fault = f"is {quoted(value)}" if value else "is missing"
            remedy = f"; it must be one of {', '.join(choices)}" if choices else "; add it"
            raise CkstreamError(f"{keyword} {fault}{remedy}")
        return value


def is_aem(text: str) -> bool:
    return bool(re.search(r"(?i)CCSDS_AEM_VERS", text[:4096]))


def parse_aem(text: str) -> list[Block]:
    """Each block's keywords include the header's."""
    if text.lstrip().startswith("<"):
        raise CkstreamError("this AEM is XML; save it in the text (KVN) form")
    header: dict[str, str] = {}
    blocks: list[Block] = []
    state = "header"
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        word = line.upper()
        if not line or word.startswith("COMMENT"):
            continue
        if state in _FOLLOWS.get(word, ()):
            state = word
            if word == "META_START":
                blocks.append(Block(number, dict(header)))
        elif "=" in line and state in ("header", "META_START"):
            key, _, value = line.partition("=")
            (blocks[-1].keywords if blocks else header)[key.strip().upper()] = value.strip()
        elif state == "DATA_START" and line[0].isdigit():
            blocks[-1].lines.append(number)
            blocks[-1].rows.append(line.split())
        else:
            raise CkstreamError(f"line {number}: {quoted(line)} has no place after {state}")
    if state != "DATA_STOP":
        raise CkstreamError("the AEM ends without DATA_STOP; if it was cut short, fetch it again")
    return blocks


def aem_header(version: int) -> str:
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return f"CCSDS_AEM_VERS = {version}.0\nCREATION_DATE = {now}\nORIGINATOR = ckstream\n"


def aem_block(comment: str, keywords: Mapping[str, str], rows: Sequence[str]) -> Iterator[str]:
    yield f"\nMETA_START\nCOMMENT {comment}\n"
    for key, value in keywords.items():
        yield f"{key} = {re.sub('[^ -~]', '?', value)}\n"
    yield "META_STOP\n\nDATA_START\n"
    yield from (f"{row}\n" for row in rows)
    yield "DATA_STOP\n"
