"""Finding the times in a table, and what kind they are."""

import re
from dataclasses import dataclass, field

from ckstream.errors import CkstreamError, quoted
from ckstream.formats import cells
from ckstream.formats.table import Table, bare_name, words_of
from ckstream.products.timestamps import Kind, Timestamps

_KIND_WORDS: dict[str, Kind] = {
    **dict.fromkeys(("ticks", "tick", "sclkdp", "encoded"), "ticks"),
    **dict.fromkeys(("sclk", "sclkch"), "sclk"),
    **dict.fromkeys(("et", "tdb", "ephemeris"), "et"),
    **dict.fromkeys(("utc", "utcg", "gmt", "date", "datetime", "scet"), "utc"),
    "counts": "counts",
}
_TIME_WORDS = {*_KIND_WORDS, "time", "times", "timestamp", "epoch", "t", "clock"}
_OTHER_UNITS = {"jd", "mjd", "julian", "day", "days", "hours", "min", "ms", "us", "ns", "unix"}
_SECONDS = {"s", "sec", "secs", "seconds"}
_SYSTEMS = {
    "utc": "UTC",
    "et": "TDB",
    "tdb": "TDB",
    "tt": "TDT",
    "tdt": "TDT",
    "tai": "TAI",
    "gps": "GPS",
}
_SYSTEM_WORD = re.compile(
    r"(?:time|epoch|date)?(utc|et|tdb|tdt|tt|tai|gps)(?:g|t|time|epoch|date)?"
)
_SYSTEM_IN_PROSE = re.compile(r"\b(TAI|GPST?|TDB|TDT|TT)\b")
_ZONE = re.compile(r"(?:UTC|GMT) ?([-+]\d\d?(?::\d\d)?)|\b([ECMP][SD]T|CES?T|(?i:local))\b")
_NAME_THE_SYSTEM = "give --time utc, tai, gps, tt or et"


@dataclass
class TimeColumn:
    """What the user has said of the times. The first table settles the rest."""

    said: str | None = None  # a `Kind`, or the time system of dates
    name: str | None = None
    spelling: cells.Spelling = field(default_factory=cells.Spelling)
    index: int | None = None
    _kind: Kind = "utc"
    _label: str = ""  # for each date that has none of its own

    def read(self, table: Table) -> Timestamps:
        if self.index is None:
            self.index = table.find(self.name) if self.name else self._find(table)
            self._kind = self._find_kind(table, self.index)
            if self._kind == "utc":
                self._label = self._find_label(table, self.index)
        column = table.columns[self.index]
        if self._kind in ("ticks", "et"):
            numbers, faults = self.spelling.numbers([column], table.lines)
            return Timestamps(self._kind, numbers[:, 0], faults)
        if self._kind != "utc":
            return Timestamps("sclk", list(column))
        dates = self.spelling.dates(column, table.lines)
        if label := self._label:
            dates = [date if date.upper().endswith(label) else f"{date} {label}" for date in dates]
        return Timestamps("utc", dates)

    def _find(self, table: Table) -> int:
        every = range(len(table.columns))
        named = [n for n in every if _words(table.header[n]) & _TIME_WORDS]
        spelled = [n for n in every if _kind_by_content(table, n)]
        timed = sorted({*named, *spelled}) or list(every)
        if len(timed) > 1 and self.said:
            kinds = {n: _kind_by_content(table, n) or _kind_by_name(table.header[n]) for n in timed}
            timed = [n for n in timed if kinds[n] == self.said] or timed
        if len(timed) > 1:
            mark = "" if any(table.header) else ", or --decimal comma if that is what divides them"
            raise CkstreamError(
                f"the time could be in column {table.describe(timed)}; give --time-column{mark}"
            )
        return timed[0]

    def _find_kind(self, table: Table, index: int) -> Kind:
        content, named = _kind_by_content(table, index), _kind_by_name(table.header[index])
        if self.said:
            is_dated = self.said in _SYSTEMS and (content == "utc" or self.said != "et")
            return "utc" if is_dated else _KIND_WORDS[self.said]
        if content and named in ("utc", "sclk") and _is_both(table, index):
            return named
        if kind := content or named:
            return kind
        raise CkstreamError(
            f"line {table.lines[0]}: it is not clear what kind of time "
            f"{quoted(table.columns[index][0])} is; give --time sclk for clock strings, "
            "--time ticks, or --time et for TDB seconds past J2000"
        )

    def _find_label(self, table: Table, index: int) -> str:
        name = table.header[index]
        stated = (
            _SYSTEM_WORD.fullmatch(word) for word in ([self.said] if self.said else words_of(name))
        )
        systems = {_SYSTEMS[match[1]] for match in stated if match}
        if len(systems) > 1:
            raise CkstreamError(f"{quoted(name)} names two time systems; {_NAME_THE_SYSTEM}")
        if (zone := _ZONE.search(name)) and not self.said:
            return f"UTC{zone[1]}" if zone[1] else zone[2].upper()
        mention = _SYSTEM_IN_PROSE.search(table.preamble)
        if mention and not systems and table.columns[index][0][-1:].isdigit():
            raise CkstreamError(
                f"the lines above the table speak of {mention[1]}; {_NAME_THE_SYSTEM}"
            )
        return next(iter(systems - {"UTC"}), "")


def _words(name: str) -> set[str]:
    return set(words_of(name)) - ({"t"} if bare_name(name) != "t" else set())


def _kind_by_name(name: str) -> Kind | None:
    words = _words(name)
    kinds = {_KIND_WORDS[word] for word in words & _KIND_WORDS.keys()}
    kinds -= {"sclk"} if "ticks" in kinds else set()
    # Seconds on the clock are a decimal number, which a clock string is not.
    if len(kinds) != 1 or words & _OTHER_UNITS or (words & _SECONDS and kinds != {"et"}):
        return None
    return kinds.pop()


def _is_both(table: Table, index: int) -> bool:
    first = table.columns[index][0]
    return bool(cells.DATE.fullmatch(first) and cells.CLOCK.fullmatch(first))


def _kind_by_content(table: Table, index: int) -> Kind | None:
    """Only dates, and clock strings that are no numbers, speak for themselves."""
    sample = [cell for cell in table.columns[index][:1000] if cell][:50]
    dates = sum(bool(cells.DATE.fullmatch(cell)) for cell in sample)
    clocks = sum(bool(cells.CLOCK.fullmatch(cell)) for cell in sample)
    if max(dates, clocks) <= sum(map(cells.is_number, sample)):
        return None
    if dates < clocks:
        return "sclk"
    # 2013.02.25 is also a reading of a clock with three fields.
    return None if all(re.fullmatch(r"[\d.]+", cell) for cell in sample) else "utc"
