"""A table's attitude. Its conventions come from the user or the header, never from a guess."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ckstream.arrays import Floats
from ckstream.errors import CkstreamError
from ckstream.formats import cells
from ckstream.formats.table import Table, read_tables
from ckstream.products.measured import columns
from ckstream.products.measured.series import (
    Series,
    from_body_rates,
    from_euler_angles,
)
from ckstream.products.time_column import TimeColumn
from ckstream.rotations import batch, styles
from ckstream.units import parse_angle, parse_rate

Style: TypeAlias = Literal["spice", "engineering", "scalar-last", "euler", "matrix"]
_MATRIX_ERROR = 1e-3  # what three printed decimals leave


@dataclass(frozen=True)
class Conventions:
    """What the user has said of a table. Each field is the option of the same name."""

    times: TimeColumn
    style: Style | None = None
    columns: str | None = None
    euler_axes: str | None = None
    angle_unit: str | None = None
    rate_columns: str | None = None
    rate_unit: str | None = None
    rate_frame: Literal["reference", "body"] | None = None


def read_table(text: str, given: Conventions, reference: str) -> Series:
    if given.style is None:
        raise CkstreamError(
            "a table does not say how it gives attitude, so --style must: "
            "spice, engineering, scalar-last, euler or matrix"
        )
    if (table := next(read_tables([text], given.times.spelling), None)) is None:
        raise CkstreamError("it holds no rows")
    times = given.times
    if not times.name and not any(table.header) and times.said in ("ticks", "et", "sclk"):
        times = replace(times, name="1")
    timestamps = times.read(table)
    attitude_at, rates_at = _find_columns(table, given, times.index)
    cells_read = [table.columns[at] for at in attitude_at + rates_at]
    values, faults = times.spelling.numbers(cells_read, table.lines)
    if faults:
        raise CkstreamError(faults[min(faults)])
    quaternion, av = _quaternions(values[:, : len(attitude_at)], table, attitude_at, given), None
    if rates_at:
        unit = given.rate_unit or columns.stated_unit(table, rates_at) or "rad/s"
        av = values[:, -3:] * parse_rate(f"1 {unit}")
        named = "body" if "body" in table.header[rates_at[0]].casefold() else "reference"
        av = from_body_rates(quaternion, av) if (given.rate_frame or named) == "body" else av
    return Series(np.array(table.lines), timestamps, quaternion, av, reference)


def _find_columns(
    table: Table, given: Conventions, time_at: int | None
) -> tuple[list[int], list[int]]:
    size = {"euler": 3, "matrix": 9}.get(str(given.style), 4)
    attitude, rates = _named(table, given.columns, size), _named(table, given.rate_columns, 3)
    if rates is None:
        rates = columns.rate_columns(table)
    if attitude is None:
        attitude = _by_header(table, given)
    numeric = (any(map(cells.is_number, column[:50])) for column in table.columns)
    others = [at for at, is_numeric in enumerate(numeric) if is_numeric and at != time_at]
    others = [at for at in others if at not in (rates or ())]
    if attitude is None and len(others) == size:
        attitude = others
    elif attitude is None and len(others) == size + 3 and not any(table.header):
        attitude, rates = others[:size], others[size:] if rates is None else rates
    if not attitude:
        raise CkstreamError(
            f"style {given.style} needs {size} columns, and it is not clear which of "
            f"{table.describe(others)} they are; list them with --columns"
        )
    return attitude, rates or []


def _named(table: Table, names: str | None, size: int) -> list[int] | None:
    if names is None or names == "none":
        return None if names is None else []
    found = [table.find(name) for name in names.split(",")]
    if len(set(found)) != size or len(found) != size:
        raise CkstreamError(f"{names!r} must name {size} different columns, with commas between")
    return found


def _by_header(table: Table, given: Conventions) -> list[int] | None:
    if given.style == "euler":
        return columns.euler_columns(table, given.euler_axes or "")
    if given.style == "matrix":
        return columns.matrix_columns(table)
    return columns.quaternion_columns(table, str(given.style))


def _quaternions(values: Floats, table: Table, at: list[int], given: Conventions) -> Floats:
    match given.style:
        case "spice" | "engineering" | "scalar-last":
            return styles.to_spice(values, given.style)
        case "euler":
            unit = given.angle_unit or (columns.stated_unit(table, at) or "").partition("/")[0]
            if not (given.euler_axes and unit):
                raise CkstreamError(
                    "Euler angles need --euler-axes, such as ZYX, and --angle-unit, such as deg"
                )
            return from_euler_angles(given.euler_axes, values * parse_angle(f"1 {unit}"), None)[0]
    absent = ~np.isfinite(size := abs(values).max(axis=1)) | (size == 0)
    matrix = np.where(absent[:, None, None], np.nan, values.clip(-2, 2).reshape(-1, 3, 3))
    quaternion = batch.from_matrix(matrix)
    if (wrong := abs(batch.to_matrix(quaternion) - matrix).max(axis=(1, 2)) > _MATRIX_ERROR).any():
        raise CkstreamError(
            f"line {table.lines[wrong.argmax()]}: the matrix is not a rotation; check --columns"
        )
    return quaternion
