"""Which columns of a table hold the attitude and the rates, going by its header."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from ckstream.errors import CkstreamError
from ckstream.formats.table import Table, bare_name, words_of

log = logging.getLogger(__name__)

_COMPONENT = re.compile(r"(.*?)_?(scalar|real|\d_?\d|[\dwxyzcsrijk])")
_INNER_COMPONENT = re.compile(r"((?:\w+_)??(?:q|w)?_?)([0-4wxyzcs])(?:_[a-z]{2,})+")
_OTHER_RATE = re.compile(r"bias|drift|wheel|rw|err|sig|std|cov|cmd|command|target")
_UNIT_SUFFIX = re.compile(r"_(m?rad|deg|degrees|radians|arcsec)(_?(per_)?s(ec)?)?$")
_RATE_STEM = re.compile(r"(^|_)(w|av|ω|omega|rates?|gyro|ang\w*vel\w*|angular_rate)(_|$)")
_SCALAR_WORDS = {"w", "qw", "qc", "qs", "scalar", "real"}
_AXIS_OF = {"roll": "X", "pitch": "Y", "yaw": "Z", "heading": "Z"}

Group = dict[str, int]  # from a component's name to its column


def quaternion_columns(table: Table, style: str) -> list[int] | None:
    """In the order of `style`: the scalar comes first in "spice", and otherwise last."""
    found = {stem: g for stem, g in _groups(table).items() if len(g) == 4 and "dot" not in stem}
    if not (group := _only(table, found.values(), "--columns")):
        hints = [at for at, name in enumerate(table.header) if _SCALAR_WORDS & {*words_of(name)}]
        if hints:  # so the order of the columns cannot simply be taken for the style's
            raise CkstreamError(
                f"{table.describe(hints)} may be the scalar; list the quaternion's columns with "
                f"--columns, in the order of style {style}"
            )
        return None
    names = list(group)
    for vector in ("xyz", "ijk", "123"):
        if len(rest := set(names) - set(vector)) == 1 and not (scalar := rest.pop()).isdigit():
            order = [scalar, *vector] if style == "spice" else [*vector, scalar]
            if order != names:
                log.warning(
                    "the header names the quaternion's components, so their order is its own"
                )
            return [group[name] for name in order]
    # Numbers out of order show which is the scalar, and the style must agree.
    numbered = list("0123" if style == "spice" else "1234")
    if names in (list("0123"), list("1234")) or sorted(names) == numbered:
        return [group[name] for name in sorted(names)]
    raise CkstreamError(
        f"it is not clear which of {table.describe(group.values())} is the scalar; "
        f"list them with --columns, in the order of style {style}"
    )


def matrix_columns(table: Table) -> list[int] | None:
    """Row by row."""
    groups = (g for g in _groups(table).values() if len(g) == 9 and min(map(len, g)) == 2)
    group = _only(table, groups, "--columns")
    return [group[name] for name in sorted(group)] if group else None


def euler_columns(table: Table, sequence: str) -> list[int] | None:
    """In the order of the turns."""
    angles = ((at, words_of(name)) for at, name in enumerate(table.header))
    named = [
        (_AXIS_OF[w], at)
        for at, words in angles
        for w in words
        if w in _AXIS_OF and not {"rate", "dot"} & {*words}
    ]
    axes = sequence.upper().translate(str.maketrans("123", "XYZ"))
    if sorted(axis for axis, _ in named) == sorted(axes) == list("XYZ"):
        return [dict(named)[axis] for axis in axes]
    if named and sequence:
        raise CkstreamError(
            f"it is not clear how {table.describe(at for _, at in named)} go with the axes "
            f"{sequence}; list the angles with --columns, in the order of the turns"
        )
    numbered = (g for stem, g in _groups(table).items() if re.match("angle|euler|theta", stem))
    group = _only(table, (g for g in numbered if sorted(g) == list("123")), "--columns")
    return [group[name] for name in sorted(group)] if group else None


def rate_columns(table: Table) -> list[int] | None:
    groups = (
        g
        for stem, g in _groups(table).items()
        if len(g) == 3 and _RATE_STEM.search(stem) and not _OTHER_RATE.search(stem)
    )
    group = _only(table, groups, "--rate-columns")
    return [group[name] for name in sorted(group)] if group else None


def stated_unit(table: Table, columns: Sequence[int]) -> str | None:
    """The unit of angle that the names of these columns give, if they all give the same."""
    names = (table.header[n].casefold().replace("°", "deg").replace("µ", "u") for n in columns)
    pattern = r"(?<![a-z])([mun]?rad|deg|arcsec|arcmin)(?:ians|rees)?(?:[ _/]*(?:per_)?(min|h))?"
    units = {match and match.groups("s") for match in (re.search(pattern, n) for n in names)}
    return "/".join(unit) if len(units) == 1 and (unit := units.pop()) else None


def _name(heading: str) -> str:
    return _UNIT_SUFFIX.sub("", re.sub(r"\W+", "_", bare_name(heading)).strip("_"))


def _groups(table: Table) -> dict[str, Group]:
    """Columns whose names differ only in one letter or number, by the rest of the name."""
    groups: dict[str, Group] = defaultdict(dict)
    for at, name in enumerate(map(_name, table.header)):
        if match := _INNER_COMPONENT.fullmatch(name) or _COMPONENT.fullmatch(name):
            stem = name[: match.start(2)].rstrip("_") + name[match.end(2) :]
            group, component = groups[stem.lstrip("_")], match[2].replace("_", "")
            group[f"{component} again, at {at}" if component in group else component] = at
    if len(lone := groups.get("", {})) == 1 and len(groups.get("q", ())) == 3:
        groups["q"] |= lone  # as in q1, q2, q3, scalar
    return groups


def _only(table: Table, groups: Iterable[Group], option: str) -> Group | None:
    if len(found := list(groups)) > 1:
        sets = " or ".join(table.describe(group.values()) for group in found)
        raise CkstreamError(f"it could be {sets} that is meant; give {option}")
    return found[0] if found else None
