"""Each type of segment against CSPICE, at its edges and in its gaps."""

import numpy as np
import pytest
import spiceypy as sp
from numpy.testing import assert_array_equal

from tests.support import oracle
from tests.support.kernels import BUS, segment, write_ck

SHAPES = [(1, {}), (2, {}), (3, {})]


def times(count):
    return 5000 + 2.0 * np.cumsum(np.random.default_rng(count).integers(50, 600, count))


@pytest.mark.parametrize("has_av", [True, False])
@pytest.mark.parametrize("count", [20, 100, 101, 102, 301])  # directories begin after 100
@pytest.mark.parametrize(("kind", "options"), SHAPES, ids=str)
def test_answers_and_coverage(tmp_path, kind, options, count, has_av):
    ticks, breaks = times(count), [3, 5, 11, count - 4]
    path = write_ck(
        tmp_path / "a.bc", segment(kind, ticks, breaks=breaks, has_av=has_av, **options)
    )
    pool = oracle.load(path)
    near = ticks[[*range(13), *range(-6, 0), count // 3, min(99, count - 2), min(100, count - 1)]]
    halfway = ((ticks[1:] + ticks[:-1]) / 2)[[*range(13), -5, -4, -1, min(99, count - 2)]]
    asked = np.r_[np.add.outer(near, [0, -0.25, 0.25, -30, 30]).ravel(), halfway, 0, 1e9]
    for tol in (0.0, 30.0, 700.0):
        got = oracle.assert_pointing_matches(pool, BUS, asked, tol=tol, need_av=False)
        assert got.found.any()
        oracle.assert_pointing_matches(pool, BUS, asked, tol=tol)
    window = sp.ckcov(str(path), BUS, False, "INTERVAL", 0.0, "SCLK")
    assert_array_equal(pool.coverage(BUS).ravel(), list(window))


def test_type_1_takes_the_later_instance_at_a_midpoint(tmp_path):
    pool = oracle.load(write_ck(tmp_path / "a.bc", segment(1, [100, 200])))
    assert oracle.assert_pointing_matches(pool, BUS, [149, 150], tol=60).clkout.tolist() == [
        100,
        200,
    ]


@pytest.mark.parametrize("kind", [1, 3])
def test_a_single_instance(tmp_path, kind):
    pool = oracle.load(write_ck(tmp_path / "a.bc", segment(kind, [100])))
    got = oracle.assert_pointing_matches(pool, BUS, [98, 99, 100, 101, 102], tol=1)
    assert got.status.tolist() == ["outside", "ok", "ok", "ok", "outside"]


def test_many_intervals_have_their_own_directory(tmp_path):
    ticks = times(700)
    pool = oracle.load(write_ck(tmp_path / "a.bc", segment(3, ticks, breaks=range(2, 700, 3))))
    assert 0.6 < oracle.assert_pointing_matches(pool, BUS, ticks + 20).found.mean() < 0.7
