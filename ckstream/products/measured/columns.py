"""Which columns of a table hold the attitude and the rates, going by its header."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from ckstream.errors import CkstreamError
from ckstream.formats.table import Table, bare_name

log = logging.getLogger(__name__)

_COMPONENT = re.compile(r"(.*?)_?(scalar|real|\d_?\d|[\dwxyzcsrijk])")
_UNIT_SUFFIX = re.compile(r"_(m?rad|deg|degrees|radians|arcsec)(_?(per_)?s(ec)?)?$")
_RATE_STEM = re.compile(r"(^|_)(w|av|ω|omega|rates?|gyro|ang\w*vel\w*|angular_rate)(_|$)")
_AXIS_OF = {"roll": "X", "pitch": "Y", "yaw": "Z"}

Group = dict[str, int]  # from a component's name to its column


def quaternion_columns(table: Table, style: str) -> list[int] | None:
    """In the order of `style`: the scalar comes first in "spice", and otherwise last."""
    found = {stem: g for stem, g in _groups(table).items() if len(g) == 4 and "dot" not in stem}
    if not (group := _only(table, found.values(), "--columns")):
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
    by_axis = {_AXIS_OF[n]: at for at, n in enumerate(map(_name, table.header)) if n in _AXIS_OF}
    axes = sequence.upper().translate(str.maketrans("123", "XYZ"))
    if len(by_axis) == 3 and set(axes) == set(by_axis):
        return [by_axis[axis] for axis in axes]
    numbered = (g for stem, g in _groups(table).items() if re.match("angle|euler|theta", stem))
    group = _only(table, (g for g in numbered if sorted(g) == list("123")), "--columns")
    return [group[name] for name in sorted(group)] if group else None


def rate_columns(table: Table) -> list[int] | None:
    groups = (g for stem, g in _groups(table).items() if len(g) == 3 and _RATE_STEM.search(stem))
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
    """Columns whose names differ only in a last letter or number, by the rest of the name."""
    groups: dict[str, Group] = defaultdict(dict)
    for at, name in enumerate(map(_name, table.header)):
        if match := _COMPONENT.fullmatch(name):
            group, component = groups[match[1]], match[2].replace("_", "")
            group[f"{component} again, at {at}" if component in group else component] = at
    return groups


def _only(table: Table, groups: Iterable[Group], option: str) -> Group | None:
    if len(found := list(groups)) > 1:
        sets = " or ".join(table.describe(group.values()) for group in found)
        raise CkstreamError(f"it could be {sets} that is meant; give {option}")
    return found[0] if found else None
