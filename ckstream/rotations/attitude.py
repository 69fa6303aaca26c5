"""The answer to an attitude query."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ckstream.arrays import Bools, Floats, Ints
from ckstream.rotations import batch


class Status(IntEnum):
    """Why a row was or was not found. The numbers travel in MessagePack answers."""

    OK = 0
    GAP = 1
    OUTSIDE = 2
    NO_AV = 3
    NO_FRAME = 4
    BAD_TIME = 5


STATUS_NAMES = np.array([status.name.lower() for status in Status])


@dataclass(eq=False)
class Attitude:
    """One row a timestamp. Rows that were not found hold NaN, as do rates not asked for."""

    status_code: Ints
    quaternion: Floats
    """(n, 4), scalar first and of unit length. Its matrix is `cmat`."""
    av: Floats
    """(n, 3), rad/s in the reference frame."""

    @staticmethod
    def missing(count: int, status: Status) -> "Attitude":
        return Attitude(
            np.full(count, status, np.uint8),
            np.full((count, 4), np.nan),
            np.full((count, 3), np.nan),
        )

    def assign(self, rows: Ints | Bools, part: "Attitude") -> None:
        """For whoever builds the answer: the properties below are worked out only once."""
        self.status_code[rows] = part.status_code
        self.quaternion[rows], self.av[rows] = part.quaternion, part.av

    @cached_property
    def found(self) -> Bools:
        return np.logical_not(self.status_code)

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """(n,), each "ok", "gap", "outside", "no_av", "no_frame" or "bad_time"."""
        return STATUS_NAMES[self.status_code]

    @cached_property
    def cmat(self) -> Floats:
        """(n, 3, 3), taking vectors from the reference frame to the instrument."""
        return batch.to_matrix(self.quaternion)

    @cached_property
    def xform(self) -> Floats:
        """(n, 6, 6), taking states from the reference frame to the instrument."""
        return batch.to_state_transform(self.quaternion, self.av)


@dataclass(eq=False)
class Pointing(Attitude):
    clkout: Floats
    """(n,), the ticks that each row holds for: those asked for, unless a tolerance moved them."""
