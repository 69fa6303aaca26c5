"""Files of timestamps."""

from collections.abc import Iterator
from typing import BinaryIO

from ckstream.formats.text import decode_text
from ckstream.products.timestamps import Kind, Timestamps


def read_timestamps(stream: BinaryIO, kind: Kind | None) -> Iterator[Timestamps]:
    lines = [line for line in map(str.strip, decode_text(stream.read()).split("\n")) if line]
    kind = kind or "sclk"
    for start in range(0, len(lines), 10_000):
        batch = lines[start : start + 10_000]
        items = [float(line) for line in batch] if kind in ("ticks", "et") else batch
        yield Timestamps.of("sclk" if kind == "counts" else kind, items)
