"""Inertial, fixed-offset and CK frames, and chains of them."""

import numpy as np
import pytest
import spiceypy as sp

from ckstream import CkstreamError, KernelPool
from tests.support import oracle
from tests.support.kernels import BUS, frame, segment, write_ck, write_text

GIMBAL = -555200
ROTATION = sp.eul2m(0.3, -1.1, 2.0, 1, 2, 3)


@pytest.mark.parametrize("number", range(1, 22))
def test_built_in_inertial_frames(number):
    oracle.assert_orientation_matches(oracle.load(), sp.frmnam(number), [0.0], "FK4", atol=1e-15)


@pytest.mark.parametrize(
    "keys",
    [
        {"spec": "MATRIX", "matrix": ROTATION.ravel()},
        {"spec": "matrix", "matrix": ROTATION.ravel().round(5)},
        {"spec": "QUATERNION", "q": (0.1, -0.5, 0.7, 0.2)},
        {"spec": "ANGLES", "units": "RADIANS", "axes": (1, 2, 1), "angles": (0.1, 2, -3)},
        {"spec": "ANGLES", "units": "ARCSECONDS", "axes": (3, 2, 1), "angles": (9e4, 2, -3)},
    ],
)
def test_fixed_offsets_in_each_spelling(tmp_path, keys):
    pool = oracle.load(
        write_text(tmp_path / "a.tf", frame("MOUNT", -9, 4, relative="B1950", **keys))
    )
    oracle.assert_orientation_matches(pool, "mount", [0.0, 1e8], atol=1e-14)


@pytest.fixture
def gimballed(tmp_path, basics):
    """A dish on a gimbal, whose CK is relative first to the camera and then to the sky."""
    text = frame("GIMBAL", GIMBAL, 3)
    text += frame("DISH", -555201, 4, relative="GIMBAL", spec="QUATERNION", q=(0.2, 0.4, -0.8, 0.1))
    paths = [*basics, write_text(tmp_path / "dish.tf", text)]
    oracle.load(*paths)
    ticks = np.arange(1000.0, 21_000, 500)
    segments = [
        segment(3, ticks, breaks=[10], ref="ECLIPJ2000"),
        segment(2, ticks[4:25], breaks=[14], inst=GIMBAL, ref="CAMERA", seed=1),
        segment(3, ticks[30:], inst=GIMBAL, seed=2),
    ]
    return oracle.load(*paths, write_ck(tmp_path / "a.bc", *segments))


@pytest.mark.parametrize(
    ("name", "ref"),
    [("DISH", "J2000"), ("DISH", "BUS"), ("B1950", "DISH"), ("CAMERA", "DISH"), ("CAMERA", "BUS")],
)
def test_chains_that_differ_from_time_to_time(gimballed, name, ref):
    et = gimballed.clock(-555).to_et(np.arange(13.0, 22_000, 170))
    assert oracle.assert_orientation_matches(gimballed, name, et, ref, atol=1e-9).found.any()


@pytest.mark.parametrize("ref", ["J2000", "CAMERA", "BUS", "DISH"])
def test_pointing_relative_to_any_frame(gimballed, ref):
    ticks = [3100.0, 4000.0, 8000.5, 14_000.0, 17_000.0]
    assert oracle.assert_pointing_matches(gimballed, GIMBAL, ticks, ref, atol=1e-9).found.sum() == 4


def test_a_frames_own_gap_differs_from_a_missing_link(gimballed):
    et = np.r_[gimballed.clock(-555).to_et([500, 4000, 5750, 14_000]), np.nan, -1e9]
    statuses = " ".join(gimballed.orientation("DISH", et).status)
    assert statuses == "outside ok no_frame gap bad_time outside"


def test_a_cycle_is_shown(tmp_path):
    turn = {"spec": "QUATERNION", "q": (1, 0, 0, 0)}
    text = frame("A", -1, 4, relative="B", **turn) + frame("B", -2, 4, relative="A", **turn)
    with pytest.raises(CkstreamError, match="cycle: A -> B -> A"):
        KernelPool.load(write_text(tmp_path / "a.tf", text)).orientation("A", 0.0)


def test_an_unknown_frame_suggests_a_name(basics):
    with pytest.raises(CkstreamError, match="similar names: CAMERA") as raised:
        KernelPool.load(basics).orientation("CAMRA", 0.0)
    assert raised.value.code == "SPICE(UNKNOWNFRAME)"


def test_a_missing_clock_is_an_error(tmp_path, basics):
    pool = KernelPool.load([basics[2], write_ck(tmp_path / "a.bc", segment(3, [0, 9]))])
    assert pool.pointing(BUS, 5, "B1950").found.all()
    with pytest.raises(CkstreamError, match="defines clock -555"):
        pool.orientation("CAMERA", 0.0)
