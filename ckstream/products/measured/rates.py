"""Holding stated rates against the changes in attitude.

The fitter counts a spinner's whole turns by its rates. So wrong ones would make the CK spin
between rows, while it stayed right at each of them.
"""

import numpy as np

from ckstream.arrays import Bools, Floats
from ckstream.products.fit import Samples, step_turns
from ckstream.products.measured.series import from_body_rates
from ckstream.rotations.batch import angles_between, turned

_NOISE_RAD = 1e-3
_LARGEST_MISS_RAD = 0.5
# From deg/s, mrad/s, mdeg/s, deg/min, deg/h and rpm; and rad/s that was taken for deg/s.
_UNIT_SLIPS = 1e-3, *np.radians([1, 1e-3, 1 / 60, 1 / 3600, 6]), np.degrees(1)


def contradicted(samples: Samples, step_s: Floats) -> Bools:
    """For each step, whether its rates fail to lead to the next attitude."""
    quaternion, av = samples.quaternion, samples.av
    stated = np.linalg.norm(step_turns(av, step_s), axis=1)
    moved = np.maximum(stated, angles_between(quaternion[:-1], quaternion[1:]))
    allowed = np.minimum(0.3 * moved + _NOISE_RAD, _LARGEST_MISS_RAD)
    # One wild rate can land near the next attitude by chance, after many turns.
    jumps = np.linalg.norm(np.diff(av, axis=0), axis=1) * step_s > np.maximum(np.pi, stated / 2)
    wrong: Bools = (_misses(quaternion, av, step_s) > allowed) | jumps
    return wrong


def fit_better_otherwise(samples: Samples, step_s: Floats) -> bool:
    """Whether another unit, frame or sign would explain the motion far better."""
    quaternion, av = samples.quaternion[:2000], samples.av[:2000]

    def misfit(av: Floats) -> float:
        misses = _misses(quaternion, av, step_s[: len(av) - 1])
        return float(np.median(known)) if len(known := misses[np.isfinite(misses)]) else 0.0

    # Any small rate explains a craft at rest, so a reading must also beat having none.
    bar = min(misfit(av), misfit(av * 0)) / 10 - 1e-9
    readings = (av, -av, in_body := from_body_rates(quaternion, av), -in_body)
    return any(misfit(rates * scale) < bar for rates in readings for scale in (1, *_UNIT_SLIPS))


def _misses(quaternion: Floats, av: Floats, step_s: Floats) -> Floats:
    return angles_between(turned(quaternion[:-1], step_turns(av, step_s)), quaternion[1:])
