"""Rows of measured attitude, and the checks that make samples of them."""

import logging
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ckstream.arrays import Floats, Ints, as_floats
from ckstream.errors import CkstreamError, listed
from ckstream.products.fit import Samples
from ckstream.products.timestamps import Timestamps
from ckstream.rotations import batch
from ckstream.time.clock import Clock
from ckstream.time.leapseconds import LeapSeconds
from ckstream.units import format_angle

log = logging.getLogger(__name__)

_SAME_RAD = 1e-9


@dataclass(frozen=True)
class Series:
    """In SPICE's conventions, and in the file's order."""

    lines: Ints
    times: Timestamps
    quaternion: Floats  # of any length
    av: Floats | None
    reference: str
    av_is_rough: bool = False  # good only for counting turns

    def samples(
        self, clock: Clock, leap: LeapSeconds, keep: Literal["first", "last"] | None
    ) -> Samples:
        """Sorted, without the rows that hold no attitude, and with each time once."""
        unit = batch.normalised(self.quaternion)
        usable = np.isfinite(unit[:, 0])
        if not usable.all():
            log.warning("skipped, as zero or NaN: line %s", listed(self.lines[~usable], 100))
        ticks, _, reasons = self.times.resolve(clock, leap)
        for row, reason in reasons.items():
            if usable[row]:
                where = f"line {self.lines[row]}: "
                raise CkstreamError(where + reason.removeprefix(where))
        rows: Ints = np.flatnonzero(usable)
        self._report_odd_lengths(rows)
        rows = self._without_repeats(
            rows[np.argsort(ticks[rows], kind="stable")], ticks, unit, keep
        )
        av = np.full((len(unit), 3), np.nan) if self.av is None else self.av
        av = np.where(abs(av) < 1e6, av, np.nan)  # a fill value, or infinite
        return Samples(ticks, unit, av).take(rows)

    def _report_odd_lengths(self, rows: Ints) -> None:
        """Raw integers have any scale, but all the same one."""
        lengths = np.linalg.norm(self.quaternion[rows], axis=1)
        if len(rows) and (odd := abs(lengths / np.median(lengths) - 1) > 0.01).any():
            log.warning(
                "kept, though the quaternion's length differs from the others': line %s",
                listed(self.lines[rows[odd]]),
            )

    def _without_repeats(
        self, rows: Ints, ticks: Floats, unit: Floats, keep: Literal["first", "last"] | None
    ) -> Ints:
        again = np.diff(ticks[rows]) == 0
        earlier, later = rows[:-1][again], rows[1:][again]
        apart = batch.angles_between(unit[earlier], unit[later])
        if keep is None and (apart > _SAME_RAD).any():
            pair = int((apart > _SAME_RAD).argmax())
            raise CkstreamError(
                f"lines {self.lines[earlier[pair]]} and {self.lines[later[pair]]} have one time "
                f"and attitudes {format_angle(apart[pair])} apart; give --keep first or --keep "
                "last, unless saving the table has cut its times short"
            )
        return np.setdiff1d(rows, earlier if keep == "last" else later, assume_unique=True)


def from_euler_angles(
    sequence: str, angles_rad: Floats, rates_rad_s: Floats | None
) -> batch.Motion:
    """For turns about the axes of `sequence`, as each is left by the turn before: "ZYX", "321"."""
    axes = [("XYZ".find(axis) + 1) or ("123".find(axis) + 1) for axis in sequence.upper()]
    if len(axes) != 3 or not all(axes) or axes[1] in (axes[0], axes[2]):
        raise CkstreamError(f"{sequence!r} is not a sequence of Euler axes, such as ZYX or 313")
    rates = 0.0 if rates_rad_s is None else rates_rad_s[:, ::-1]
    with np.errstate(invalid="ignore"):
        return batch.from_euler(tuple(axes[::-1]), angles_rad[:, ::-1], rates)


def from_body_rates(quaternion: Floats, av: Floats) -> Floats:
    return as_floats(np.einsum("nji,nj->ni", batch.to_matrix(batch.normalised(quaternion)), av))
