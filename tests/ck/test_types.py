"""Each type of segment against CSPICE, at its edges and in its gaps."""

import numpy as np
import pytest
import spiceypy as sp
from numpy.testing import assert_array_equal

from tests.support import oracle
from tests.support.kernels import BUS, segment, write_ck

SHAPES = [(1, {}), (2, {}), (3, {}), (4, {})]
SHAPES += [(5, {"subtype": subtype, "degree": degree}) for subtype in range(4) for degree in (3, 7)]
SHAPES += [(6, {"subtype": subtype, "select_last": subtype % 2 == 0}) for subtype in range(4)]


def times(count):
    return 5000 + 2.0 * np.cumsum(np.random.default_rng(count).integers(50, 600, count))


@pytest.mark.parametrize("has_av", [True, False])
@pytest.mark.parametrize("count", [20, 100, 101, 102, 301])  # directories begin after 100
@pytest.mark.parametrize(("kind", "options"), SHAPES, ids=str)
def test_answers_and_coverage(tmp_path, kind, options, count, has_av):
    ticks, breaks = times(count), [3, 5, 11, count - 6]
    path = write_ck(
        tmp_path / "a.bc", segment(kind, ticks, breaks=breaks, has_av=has_av, **options)
    )
    pool = oracle.load(path)
    near = ticks[[*range(13), *range(-8, 0), count // 3, min(99, count - 2), min(100, count - 1)]]
    halfway = ((ticks[1:] + ticks[:-1]) / 2)[[*range(13), -7, -6, -1, min(99, count - 2)]]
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


@pytest.mark.parametrize("subtype", range(4))
def test_the_highest_degree(tmp_path, subtype):
    ticks = 1000.0 * np.arange(60)
    pool = oracle.load(write_ck(tmp_path / "a.bc", segment(5, ticks, subtype=subtype, degree=23)))
    assert oracle.assert_pointing_matches(pool, BUS, np.arange(0.0, 59_000, 170)).found.all()


@pytest.mark.parametrize("kind", [5, 6])
def test_records_beyond_the_descriptor_are_only_padding(tmp_path, kind):
    ticks = 100.0 * np.arange(30)
    path = write_ck(tmp_path / "a.bc", segment(kind, ticks, breaks=[10, 20], span=(430, 2520)))
    pool, asked = oracle.load(path), [400, 425, 430, 431, 2520, 2525, 2600]
    got = oracle.assert_pointing_matches(pool, BUS, asked, tol=10)
    assert got.clkout[got.found].tolist() == [430, 430, 431, 2520, 2520]
    assert pool.coverage(BUS).ravel().tolist() == list(
        sp.ckcov(str(path), BUS, False, "INTERVAL", 0, "SCLK")
    )


def test_over_a_hundred_mini_segments(tmp_path):
    ticks = times(800)
    pool = oracle.load(write_ck(tmp_path / "a.bc", segment(6, ticks, breaks=range(4, 798, 4))))
    assert oracle.assert_pointing_matches(pool, BUS, ticks + 20).found.mean() > 0.8


def test_type_5_keeps_a_short_last_interval_from_a_tolerance_as_cspice_does(tmp_path):
    last = segment(5, 100.0 * np.arange(20), breaks=[17], subtype=3, degree=7)
    pool = oracle.load(write_ck(tmp_path / "a.bc", last))
    got = oracle.assert_pointing_matches(pool, BUS, [1610, 1690, 1700, 1910], tol=20)
    assert got.found.tolist() == [True, False, True, True]
