"""The library against CSPICE's vector calls."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cspyce
import numpy as np
import spiceypy
from numpy.testing import assert_allclose
from spiceypy import cyice

from benchmarks.mission import RECORD_TICKS, Mission
from benchmarks.report import fastest_s, ratio_row
from tests.support import kernels

COUNT = 1_000_000
CALLS = 20_000


def run(mission, folder):
    ticks, clock, pool = mission.ticks(COUNT), mission.clock, mission.pool
    _load(mission)
    rate = _pointing("type 3, sorted", mission, ticks, 50)
    ratio_row(
        "The same, against merely filling its arrays", rate, COUNT / fastest_s(_fill) / 1e6, "M/s"
    )
    _pointing("type 3, shuffled", mission, np.random.default_rng(0).permutation(ticks), 30)

    et = clock.to_et(ticks)
    peers = [
        partial(ask, "J2000", mission.frame, et) for ask in (cyice.sxform_v, cspyce.sxform_vector)
    ]
    _compare(
        "`orientation` through TK and CK frames, with `xform`",
        lambda: pool.orientation(mission.frame, et).xform,
        peers,
        40,
        1e-9,
    )

    strings = clock.decode(ticks)
    peers = [partial(cyice.scencd_v, clock.id, np.array(strings))]
    _compare("Clock strings to ticks", partial(clock.encode, strings), peers, 10, 0)
    peers = [partial(ask, clock.id, ticks) for ask in (cyice.sct2e_v, cspyce.sct2e_vector)]
    _compare("Ticks to ET", partial(clock.to_et, ticks), peers, 30, 1e-7)

    _one_at_a_time(mission, ticks[:: COUNT // CALLS].tolist())
    _two_threads(mission, ticks)

    for kind in (1, 2, 5, 6):
        path = kernels.write_ck(folder / f"{kind}.bc", kernels.segment(kind, RECORD_TICKS))
        _load(other := Mission([path], kernels.BUS, ""))
        times = np.linspace(0, RECORD_TICKS[-1], COUNT)
        _pointing(f"type {kind}, sorted", other, times, 20, tol=600.0 if kind == 1 else 0.0)


def _load(mission):
    for toolkit in (spiceypy, cspyce):
        toolkit.kclear()
        for path in mission.paths:
            toolkit.furnsh(str(path))


def _compare(work, ours, peers, least, atol):
    """Each function returns the array to compare, or a tuple of them."""
    best_s, answer = np.inf, ours()
    for peer in peers:
        theirs = []
        best_s = min(best_s, fastest_s(lambda peer=peer, theirs=theirs: theirs.append(peer()), 1))
        pairs = (
            zip(answer, theirs[0], strict=False)
            if isinstance(answer, tuple)
            else [(answer, theirs[0])]
        )
        for got, wanted in pairs:
            assert_allclose(got, wanted, rtol=0, atol=atol)
    del answer, theirs, pairs, got, wanted
    ratio_row(work, rate := COUNT / fastest_s(ours) / 1e6, COUNT / best_s / 1e6, "M/s", least=least)
    return rate


def _ask(mission, ticks, tol=0.0):
    found = mission.pool.pointing(mission.instrument, ticks, tol=tol)
    return found.cmat, found.av, found.clkout


def _pointing(work, mission, ticks, least, tol=0.0):
    peers = [
        partial(ask, mission.instrument, ticks, tol, "J2000")
        for ask in (cyice.ckgpav_v, cspyce.ckgpav_vector)
    ]
    return _compare(f"`pointing`, {work}", partial(_ask, mission, ticks, tol), peers, least, 1e-11)


def _fill():
    return [np.ones((COUNT, width)) for width in (4, 3, 1, 9)]


def _one_at_a_time(mission, times):
    pool, instrument = mission.pool, mission.instrument
    ours = fastest_s(lambda: [pool.pointing(instrument, time).cmat for time in times])
    theirs = fastest_s(
        lambda: [spiceypy.ckgpav(instrument, time, 0.0, "J2000") for time in times], 3
    )
    per_call = (1e6 * total / len(times) for total in (ours, theirs))
    ratio_row("One timestamp a call, against plain SpiceyPy", *per_call, "us", most=1)


def _two_threads(mission, ticks):
    def rate(threads):
        with ThreadPoolExecutor(threads) as workers:
            work = [ticks] * 8
            return (
                8
                * COUNT
                / fastest_s(lambda: list(workers.map(lambda t: len(_ask(mission, t)), work)))
                / 1e6
            )

    ratio_row("Two threads on one pool, against one", rate(2), rate(1), "M/s", least=1.7)
