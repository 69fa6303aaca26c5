"""Finding the times in a list or a table, and what kind they are."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from io import BufferedIOBase

import numpy as np

from ckstream.errors import CkstreamError, quoted
from ckstream.formats import cells
from ckstream.formats.table import Table, bare_name, read_tables
from ckstream.formats.text import text_blocks
from ckstream.products.timestamps import Kind, Timestamps
from ckstream.time.leapseconds import LeapSeconds
from ckstream.time.utc import parse_utc

MAX_STEPS = 10**9
_BATCH = 20_000
_KIND_WORDS: dict[str, Kind] = {
    **dict.fromkeys(("ticks", "tick", "sclkdp", "encoded"), "ticks"),
    **dict.fromkeys(("sclk", "sclkch"), "sclk"),
    **dict.fromkeys(("et", "tdb", "ephemeris"), "et"),
    **dict.fromkeys(("utc", "utcg", "gmt", "date", "datetime", "scet"), "utc"),
    "counts": "counts",
}
_TIME_WORDS = {*_KIND_WORDS, "time", "times", "timestamp", "epoch", "t", "clock"}
_SYSTEMS = {"et": "TDB", "tdb": "TDB", "tt": "TDT", "tdt": "TDT", "tai": "TAI", "gps": "GPS"}


@dataclass
class TimeColumn:
    """What the user has said of the times. The first table settles the rest."""

    kind: Kind | None = None
    name: str | None = None
    spelling: cells.Spelling = field(default_factory=cells.Spelling)
    index: int | None = None
    _system: str = ""

    def read(self, table: Table) -> Timestamps:
        if self.index is None:
            self.index = table.find(self.name) if self.name else self._find(table)
            self._learn_kind(table, self.index)
        column = table.columns[self.index]
        if self.kind in ("ticks", "et"):
            numbers, faults = self.spelling.numbers([column], table.lines)
            return Timestamps(self.kind, numbers[:, 0], faults)
        if self.kind != "utc":
            return Timestamps("sclk", list(column))
        dates = self.spelling.dates(column, table.lines)
        if system := self._system:
            dates = [
                date if date.upper().endswith(system) else f"{date} {system}" for date in dates
            ]
        return Timestamps("utc", dates)

    def _find(self, table: Table) -> int:
        every = range(len(table.columns))
        named = [n for n in every if _words(table.header[n]) & _TIME_WORDS]
        spelled = [n for n in every if _kind_by_content(table, n)]
        timed = sorted({*named, *spelled}) or list(every)
        if len(timed) > 1 and self.kind:
            kinds = {n: _kind_by_content(table, n) or _kind_by_name(table.header[n]) for n in timed}
            timed = [n for n in timed if kinds[n] == self.kind] or timed
        if len(timed) > 1:
            mark = "" if any(table.header) else ", or --decimal comma if that is what divides them"
            raise CkstreamError(
                f"the time could be in column {table.describe(timed)}; give --time-column{mark}"
            )
        return timed[0]

    def _learn_kind(self, table: Table, index: int) -> None:
        name, content = table.header[index], _kind_by_content(table, index)
        if content == "utc" and self.kind in (None, "utc", "et"):
            stated = (_SYSTEMS[word] for word in sorted(_words(name)) if word in _SYSTEMS)
            self._system = "TDB" if self.kind == "et" else next(stated, "")
            self.kind = "utc"
        self.kind = self.kind or content or _kind_by_name(name)
        if self.kind is None:
            raise CkstreamError(
                f"line {table.lines[0]}: {quoted(table.columns[index][0])} could be a clock "
                "string, ticks or ET; give --time sclk, --time ticks or --time et"
            )


def read_timestamps(stream: BufferedIOBase, times: TimeColumn) -> Iterator[Timestamps]:
    """In batches, each as soon as it has arrived."""
    for table in read_tables(text_blocks(stream), times.spelling):
        if times.kind in ("sclk", "counts") and not times.name and _are_fields(table):
            fields = [":".join(row) for row in zip(*table.columns, strict=True)]
            yield times.read(replace(table, header=[""], columns=[fields]))
        else:
            yield times.read(table)


def evenly_spaced(start: str, stop: str, step_s: float, leap: LeapSeconds) -> Iterator[Timestamps]:
    """From one date to another, in steps of SI seconds, which keep to whole seconds of UTC."""
    ends = parse_utc([start, stop], leap)
    first, last = leap.et_to_tdt(ends).tolist()
    if first > last:
        raise CkstreamError("--start is after --stop")
    if (steps := (last - first + min(1e-6, step_s / 2)) / step_s) >= MAX_STEPS:
        raise CkstreamError(f"that is over the limit of {MAX_STEPS:,} times; raise --step")
    for at in range(0, int(steps) + 1, _BATCH):
        tdt = first + step_s * np.arange(at, min(at + _BATCH, int(steps) + 1))
        yield Timestamps("et", leap.tdt_to_et(tdt).clip(*ends))


def _are_fields(table: Table) -> bool:
    """Blanks and commas also divide the fields of one clock reading."""
    first, *rest = (column[0] for column in table.columns)
    whole = bool(re.fullmatch(r"(\d+/)?\d+", first)) and all(map(str.isdecimal, rest))
    return whole and not any(table.header)


def _words(name: str) -> set[str]:
    words = set(re.findall("[a-z]+", name.casefold()))
    return words - {"t"} if bare_name(name) != "t" else words


def _kind_by_name(name: str) -> Kind | None:
    kinds = {_KIND_WORDS[word] for word in _words(name) & _KIND_WORDS.keys()}
    kinds -= {"sclk"} if "ticks" in kinds else set()
    return kinds.pop() if len(kinds) == 1 else None


def _kind_by_content(table: Table, index: int) -> Kind | None:
    """Only dates, and clock strings that are no numbers, speak for themselves."""
    sample = table.columns[index][:50]
    dates = sum(bool(cells.DATE.fullmatch(cell)) for cell in sample)
    clocks = sum(bool(cells.CLOCK.fullmatch(cell)) for cell in sample)
    if max(dates, clocks) <= sum(map(cells.is_number, sample)):
        return None
    if dates < clocks:
        return "sclk"
    # 2013.02.25 is also a reading of a clock with three fields.
    return None if all(re.fullmatch(r"[\d.]+", cell) for cell in sample) else "utc"
