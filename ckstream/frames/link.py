"""What every class of frame provides: one step, from a parent frame to itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ckstream.arrays import Floats, Ints
from ckstream.rotations.attitude import Attitude

Step: TypeAlias = tuple[Attitude, int | Ints]
"""Attitudes, and the ID of the parent that they are relative to: one for all, or one a row."""


@dataclass(frozen=True)
class Fixed:
    parent: int
    quaternion: Floats  # (1, 4)


Link: TypeAlias = Fixed | Callable[[Floats, bool], Step]
"""A link that varies is a function of ET and of whether rates are needed."""


def all_found(quaternion: Floats, av: Floats) -> Attitude:
    return Attitude(np.zeros(len(quaternion), np.uint8), quaternion, av)
