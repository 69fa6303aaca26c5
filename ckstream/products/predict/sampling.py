"""Choosing times so close together that constant rates between them follow an attitude."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ckstream.arrays import Floats
from ckstream.errors import CkstreamError
from ckstream.products.fit import Samples, in_time_order
from ckstream.rotations.batch import Motion, angles_between, turned, turns_between

MAX_SAMPLES = 5_000_000
_MAX_TURN_RAD = 0.5  # in one step, so that no whole turn hides in it
_PROBES = 0.25, 0.5, 0.75


class Grid(NamedTuple):
    seconds_per_tick: float
    longest_s: float
    shortest_s: float


def sample(
    attitude: Callable[[Floats], Motion], seeds: Floats, grid: Grid, error_rad: float
) -> Samples:
    """From the first of `seeds` to the last, in ticks, with NaN where the attitude is unknown.

    A step is halved until it passes at three points within, or until it is the shortest. So the
    edges of gaps, and jumps, end up inside the shortest steps.
    """
    count = int((seeds[-1] - seeds[0]) * grid.seconds_per_tick / grid.longest_s) + 2
    if count > MAX_SAMPLES:
        raise _too_many()
    ticks = np.unique(np.r_[seeds, np.linspace(seeds[0], seeds[-1], count)])
    found = [Samples(ticks, *attitude(ticks))]
    left, right = found[0].take(slice(None, -1)), found[0].take(slice(1, None))
    while len(left.ticks):
        turn, span = turns_between(left.quaternion, right.quaternion), right.ticks - left.ticks
        span_s, unknown = span * grid.seconds_per_tick, np.isnan(left.quaternion[:, 0])
        speed = np.fmax(*(np.linalg.norm(end.av, axis=1) for end in (left, right)))
        split = (speed * span_s > _MAX_TURN_RAD) | (np.linalg.norm(turn, axis=1) > _MAX_TURN_RAD)
        split |= unknown != np.isnan(right.quaternion[:, 0])
        probes = [
            Samples(at, *attitude(at)) for at in (left.ticks + span * part for part in _PROBES)
        ]
        for part, probe in zip(_PROBES, probes, strict=True):
            split |= unknown != np.isnan(probe.quaternion[:, 0])
            split |= (
                angles_between(turned(left.quaternion, turn * part), probe.quaternion) > error_rad
            )
        split &= span_s > grid.shortest_s
        found.append(middle := probes[1].take(split))
        if (count := count + len(middle.ticks)) > MAX_SAMPLES:
            raise _too_many()
        left, right = (
            Samples.joined(left.take(split), middle),
            Samples.joined(middle, right.take(split)),
        )
    return in_time_order(Samples.joined(*found))


def _too_many() -> CkstreamError:
    return CkstreamError(
        f"it would take over {MAX_SAMPLES:,} samples; raise the tolerance, or shorten the span"
    )
