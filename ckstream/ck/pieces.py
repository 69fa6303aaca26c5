"""The form in which every type of segment is evaluated.

A segment is a sorted list of pieces: closed spans of ticks, over each of which one formula holds.
It is kept as one array, so that the compiled search can reach it by address: the number of pieces,
their starts, their stops, and a payload that only the segment's own type understands.
"""

import numpy as np

from ckstream.arrays import Floats
from ckstream.compiled import compiled
from ckstream.formats.daf import damaged
from ckstream.lookup import last_at_or_before
from ckstream.rotations.batch import normalised

DIRECTORY_STEP = 100


def directory_size(count: int) -> int:
    """SPICE follows each list of times with an index to every hundredth. We have no need of it."""
    return (count - 1) // DIRECTORY_STEP


def midpoint_directory(starts: Floats, stops: Floats) -> Floats:
    before, after = (
        stops[DIRECTORY_STEP - 1 : -1 : DIRECTORY_STEP],
        starts[DIRECTORY_STEP::DIRECTORY_STEP],
    )
    # A midpoint that rounded down to the stop would hide that instant from CSPICE.
    return np.where((before + after) / 2 > before, (before + after) / 2, after)


def counts(words: Floats, expected: int) -> list[int]:
    """The counts that end a segment, each of which must be a positive whole number."""
    values: list[float] = words.tolist()
    if len(values) != expected or not all(1 <= v < 2**31 and v % 1 == 0 for v in values):
        raise damaged(f"it ends in {values}, where its counts should be")
    return [int(value) for value in values]


def require_size(size: int, expected: int) -> None:
    if size != expected:
        raise damaged(f"it has {size} numbers, but its counts call for {expected}")


def require_order(times: Floats) -> None:
    if not np.all(times[1:] >= times[:-1]):
        raise damaged("its times are out of order")


def attitudes(records: Floats) -> Floats:
    """(n, 7) unit quaternions and rates, from records of 7 numbers or of 4 (given zero rates)."""
    result = np.zeros((len(records), 7))
    result[:, :4] = normalised(records[:, :4])
    result[:, 4 : records.shape[1]] = records[:, 4:]
    if not np.isfinite(result).all():
        record = np.isfinite(result).all(axis=1).argmin() + 1
        raise damaged(f"the quaternion of its record {record} is zero or too large")
    return result


def pack(starts: Floats, stops: Floats, payload: Floats) -> Floats:
    require_order(starts)
    if not np.all(stops >= starts):
        raise damaged("one of its intervals stops before it starts")
    return np.concatenate([[len(starts)], starts, stops, payload.ravel()])


def spans(packed: Floats) -> Floats:
    """(n, 2): each piece's start and stop."""
    count = int(packed[0])
    return packed[1 : 1 + 2 * count].reshape(2, count).T


@compiled
def unpack(packed: Floats) -> tuple[Floats, Floats, Floats]:
    count = int(packed[0])
    return packed[1 : 1 + count], packed[1 + count : 1 + 2 * count], packed[1 + 2 * count :]


@compiled
def locate(starts: Floats, stops: Floats, ticks: float, tol: float, hint: int) -> tuple[int, float]:
    """The piece nearest `ticks` and the nearest time in it, which is NaN if beyond `tol`.

    Of two pieces that are equally near, the later is taken.
    """
    piece = last_at_or_before(starts, ticks, hint)
    if piece >= 0 and ticks <= stops[piece]:
        return piece, ticks
    behind = ticks - stops[piece] if piece >= 0 else np.inf
    ahead = starts[piece + 1] - ticks if piece + 1 < len(starts) else np.inf
    if min(behind, ahead) > tol:
        return piece, np.nan
    return (piece + 1, starts[piece + 1]) if ahead <= behind else (piece, stops[piece])
