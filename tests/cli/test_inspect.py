"""`brief`, `diff` and `plot`."""

import json
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest
import spiceypy as sp
from numpy.testing import assert_allclose

from tests.support.kernels import BUS, CRAFT, frame, segment, write_ck, write_text
from tests.support.service import attitude_kernel, ticks


@pytest.mark.parametrize("kind", range(1, 7))
def test_brief_matches_ckcov(cli, support, tmp_path, kind):
    times = np.array(ticks(range(0, 400, 4)))
    parts = (
        segment(kind, times, breaks=[30, 70]),
        segment(3, times + 10**6, has_av=False, ref="B1950"),
    )
    path = write_ck(tmp_path / "a.bc", *parts, segment(2, times, inst=-555001))
    other, bus = json.loads(cli("brief", path, *support, "--json").out)["ids"]
    for key, system in (("ticks", "SCLK"), ("et", "TDB")):
        wanted = list(sp.ckcov(str(path), BUS, False, "INTERVAL", 0, system))
        assert_allclose(
            np.ravel([span[key] for span in bus["coverage"]]), wanted, rtol=0, atol=1e-6
        )
    assert (other["id"], other["frame"], bus["frame"]) == (-555001, None, "BUS")
    described = [(s["type"], s["rates"], s["reference"], len(s["gaps"])) for s in bus["segments"]]
    assert described == [(kind, True, "J2000", len(bus["coverage"]) - 2), (3, False, "B1950", 0)]


def test_brief_for_people(cli, support, flown):
    utc = [sp.et2utc(sp.sct2e(CRAFT, tick), "ISOC", 3) for tick in ticks([1000, 1100])]
    assert (
        "{}  to  {}       100.000 s  in flown.bc".format(*utc) in cli("brief", flown, *support).out
    )
    assert (
        "1/0000001000.000  to  1/0000001100.000"
        in cli("brief", flown, *support, "--time", "sclk").out
    )
    assert "256000.0  to  281600.0" in cli("brief", flown).out
    assert "none of these is a CK" in cli("brief", support[1]).err


def test_a_comment_cannot_drive_the_terminal(cli, tmp_path):
    def with_comment(handle):
        sp.dafac(handle, ["keep ?[2J this"])

    path = write_ck(tmp_path / "a.bc", with_comment, segment(3, [0, 10]))
    path.write_bytes(path.read_bytes().replace(b"?[2J", b"\x1b[2J"))
    assert "| keep \\x1b[2J this" in cli("brief", path).out


def test_diff_agrees_with_cspice(cli, support, flown, tmp_path):
    other = attitude_kernel(tmp_path / "other.bc", 502, 3000)
    # The difference is a sawtooth of 2 s, so its RMS needs a fine grid.
    times = np.r_[502:1000.01:0.03125, 1100:2000.01:0.03125]

    def ask():
        return [sp.ckgpav(BUS, tick, 0, "J2000")[:2] for tick in ticks(times)]

    first, _, second = ask(), sp.furnsh(str(other)), ask()
    pairs = list(zip(first, second, strict=True))
    angles = np.array([sp.raxisa(a[0] @ b[0].T)[1] for a, b in pairs])
    rates = np.array([np.linalg.norm(a[1] - b[1]) for a, b in pairs])
    # The file among the supporting kernels must not fill the other's gap.
    found = json.loads(cli("diff", flown, other, *support, "-k", other, "--json").out)
    assert found["covered_s"] == pytest.approx(1398, abs=0.1)
    for key, wanted in (("angle_rad", angles), ("rate_rad_s", rates)):
        assert found[key]["worst"] == pytest.approx(wanted.max(), rel=1e-6)
        assert found[key]["rms"] == pytest.approx(np.sqrt(np.mean(wanted**2)), rel=1e-3)
        assert found[key]["worst_et"] == pytest.approx(5e8 + times[wanted.argmax()], abs=0.5)


def test_diff_of_frames_and_its_exit_status(cli, support, flown, tmp_path):
    tilt = frame(
        "TILT",
        -555200,
        4,
        relative="BUS",
        spec="ANGLES",
        units="RADIANS",
        axes=(1, 2, 3),
        angles=(2e-5, 0, 0),
    )
    kernels = *support, "-k", flown, "-k", write_text(tmp_path / "tilt.tf", tilt)
    within = cli("diff", flown, "tilt", *kernels, "--threshold", "21 urad")
    assert (within.status, "worst 20 urad" in within.out) == (0, True)
    assert cli("diff", BUS, "TILT", *kernels, "--threshold", "19 urad").status == 1
    assert "both sides may come from it" in within.err
    later = attitude_kernel(tmp_path / "later.bc", 3000, 4000)
    for pair, reason in (
        ((flown, later), "no time"),
        (("J2000", "B1950"), "--start"),
        (("x.bc", "BUS"), "no such file"),
    ):
        result = cli("diff", *pair, *kernels)
        assert (result.status, reason in result.err) == (2, True)


def test_diff_finds_one_bad_record_among_lone_instants(cli, support, tmp_path):
    times = np.arange(1000) * 999.7
    a = write_ck(tmp_path / "a.bc", segment(1, times, has_av=False))
    b = write_ck(tmp_path / "b.bc", segment(1, times), segment(1, times[500:501], seed=1))
    found = json.loads(cli("diff", a, b, *support, "--json").out)
    assert found["angle_rad"]["worst_et"] == pytest.approx(sp.sct2e(CRAFT, times[500]), abs=1e-5)
    assert found["rate_rad_s"] is None


@pytest.mark.parametrize("what", ["coverage", "attitude", "rate", "diff"])
def test_plot(cli, support, flown, tmp_path, what):
    odd = attitude_kernel(tmp_path / "$x^$<b>.bc", seed=1)
    subjects = [odd, flown] if what in ("coverage", "diff") else [odd]
    for suffix in ("png", "svg"):
        assert cli("plot", what, *subjects, *support, "-o", tmp_path / f"out.{suffix}").status == 0
    pixels = matplotlib.image.imread(tmp_path / "out.png")
    assert np.count_nonzero(pixels[..., 2] - pixels[..., 0] > 0.3) > 500  # the first line's blue
    assert odd.name in "".join(ElementTree.parse(tmp_path / "out.svg").getroot().itertext())


def test_plot_refuses_another_kind_of_file(cli, support, flown):
    assert ".png or .svg" in cli("plot", "rate", flown, *support, "-o", flown).err
