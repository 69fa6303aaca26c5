"""Damaged input gives answers or a CkstreamError: never a crash, a hang or another exception.

For a longer run, raise CKSTREAM_TEST_MUTATIONS, and set NUMBA_BOUNDSCHECK=1 together with an
empty NUMBA_CACHE_DIR, so that any read outside an array raises.
"""

import os
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest

from ckstream import CkstreamError, KernelPool
from ckstream.ck.types import TYPES
from ckstream.spk.segment import TYPES as SERIES_TYPES
from tests.support import ephemerides, kernels
from tests.support.damage import mutated, transfer_form
from tests.support.kernels import BUS, CRAFT, frame, segment, write_ck

COUNT = int(os.environ.get("CKSTREAM_TEST_MUTATIONS", "250"))
SEED = int(os.environ.get("CKSTREAM_TEST_SEED", "1"))
TICKS = np.arange(0.0, 14_000, 37)
ET = np.linspace(ephemerides.START, ephemerides.STOP, 40)
MORE_FRAMES = (
    frame(
        "BEST",
        -1,
        6,
        aligned_with=("IAU_EARTH", "CAMERA", "SPUN"),
        start=(0, 1, 2),
        stop=(9e8, 8e8, 5e8),
    )
    + frame(
        "SPUN",
        -2,
        5,
        relative="FK4",
        def_style="PARAMETERIZED",
        family="EULER",
        epoch=0,
        axes=(3, 1, 3),
    )
    + "".join(f"FRAME_-2_ANGLE_{n}_COEFFS = ( 1 2 )\n" for n in (1, 2, 3))
    + "FRAME_-2_UNITS = 'DEGREES'\n"
)


def attitude(folder):
    return write_ck(
        folder / "a.bc",
        *(segment(k, 2000 * k + 99.0 * np.arange(12), breaks=[4, 8]) for k in TYPES),
    )


def ephemeris(folder):
    orbit = ephemerides.conic((2e5, 0.3, 1, 2, 3, 4), 399)
    segments = (ephemerides.spk(kind, orbit, CRAFT - kind) for kind in SERIES_TYPES["SPK"])
    return ephemerides.write_spk(folder / "a.bsp", *segments)


def text(folder):
    data = kernels.CLOCK + kernels.FRAMES + ephemerides.TEXT_PCK + MORE_FRAMES
    leap = kernels.LEAP_SECONDS.read_text().rpartition("\\begindata")[2].partition("\\begintext")[0]
    return kernels.write_text(folder / "a.tk", data + leap)


def questions(pool, original):
    if original is ephemeris:
        for kind in SERIES_TYPES["SPK"]:
            yield lambda kind=kind: pool.state(CRAFT - kind, ET, 399).position
    elif original is text:
        yield lambda: pool.orientation("BEST", ET, "CAMERA").cmat
        yield lambda: pool.clock(CRAFT).encode(pool.clock(CRAFT).decode(TICKS))
        yield lambda: pool.clock(CRAFT).from_et(pool.clock(CRAFT).to_et(TICKS))
    else:
        yield lambda: pool.coverage(BUS)
        yield lambda: (got := pool.pointing(BUS, TICKS, tol=30)).xform[got.found]


@pytest.mark.parametrize(
    ("original", "as_transfer"),
    [(attitude, False), (attitude, True), (ephemeris, False), (text, False)],
)
def test_mutations(tmp_path, original, as_transfer):
    sound = [attitude(tmp_path)] if original is text else []
    path = transfer_form(original(tmp_path)) if as_transfer else original(tmp_path)
    content, outcomes = path.read_bytes(), Counter()
    for number in range(COUNT):
        rng = np.random.default_rng([SEED, number])
        path.write_bytes(mutated(content, rng, text=as_transfer or original is text))
        try:
            pool = KernelPool.load([*sound, path])
        except CkstreamError as error:
            outcomes["refused" if str(error).startswith(str(path)) else "unnamed"] += 1
            continue
        for ask in questions(pool, original):
            with suppress(CkstreamError):
                answer = ask()
                assert original is not attitude or np.isfinite(answer).all(), number
                outcomes["answered"] += 1
    assert outcomes.keys() == {"refused", "answered"}
