"""The orders and signs in which people write a quaternion."""

from typing import Literal, TypeAlias

import numpy as np

from ckstream.arrays import Floats

Style: TypeAlias = Literal["spice", "engineering", "scalar-last"]

# Which given component is each of SPICE's, and with what sign.
_STYLES = {
    "spice": ([0, 1, 2, 3], [1, 1, 1, 1]),
    "engineering": ([3, 0, 1, 2], [1, -1, -1, -1]),
    "scalar-last": ([3, 0, 1, 2], [1, 1, 1, 1]),
}


def to_spice(quaternion: Floats, style: Style) -> Floats:
    order, signs = _STYLES[style]
    return np.ascontiguousarray(quaternion[..., order] * signs)


def from_spice(quaternion: Floats, style: Style) -> Floats:
    order, signs = _STYLES[style]
    return np.ascontiguousarray((quaternion * signs)[..., np.argsort(order)])
