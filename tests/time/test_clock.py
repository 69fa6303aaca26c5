import numpy as np
import pytest
import spiceypy as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ckstream import CkstreamError, KernelPool
from tests.support import kernels, oracle


def clock_text(moduli=(65536, 60, 800), offsets=(0, 0, 1), delimiter=2, system=1):
    """Three partitions, of which the second goes back over counts of the first."""
    per_count = np.prod(moduli[1:], dtype=int)
    starts, stops = (np.array(row) * per_count for row in ([5, 100, 9000], [4000, 3000, 60000]))
    return f"""
    SCLK_DATA_TYPE_555 = 1
    SCLK01_TIME_SYSTEM_555 = {system}
    SCLK01_N_FIELDS_555 = {len(moduli)}
    SCLK01_MODULI_555 = {tuple(moduli)}
    SCLK01_OFFSETS_555 = {tuple(offsets)}
    SCLK01_OUTPUT_DELIM_555 = {delimiter}
    SCLK_PARTITION_START_555 = {tuple(starts.tolist())}
    SCLK_PARTITION_END_555 = {tuple(stops.tolist())}
    SCLK01_COEFFICIENTS_555 = ( 0 -3.1D8 48.00001
        {1000 * per_count} -309951999.99 47.9997
        {3995 * per_count} -3.098D8 48.0 )
    """


def load_clock(folder, text):
    path = kernels.write_text(folder / "craft.tsc", text)
    return oracle.load(kernels.LEAP_SECONDS, path).clock(-555)


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"moduli": [4294967296], "offsets": [0], "delimiter": 1, "system": 2},
        {"moduli": [16777215, 91, 10, 8], "offsets": [0, 0, 0, 0], "delimiter": 3},
        {"moduli": [100000, 50000], "offsets": [1, 3], "delimiter": 4, "system": 2},
        {"delimiter": 5},
    ],
)
def test_every_conversion_matches_cspice(tmp_path, shape):
    clock = load_clock(tmp_path, clock_text(**shape))
    starts, stops = sp.scpart(-555)
    ends = np.cumsum(stops - starts)
    ticks = np.r_[0, 0.5, ends, ends[:-1] + 1, np.random.default_rng(1).random(200) * ends[-1]]
    strings = [sp.scdecd(-555, t) for t in ticks]
    assert clock.decode(ticks) == strings
    strings += [text.partition("/")[2] for text in strings]
    assert_array_equal(clock.encode(strings), [sp.scencd(-555, text) for text in strings])
    et = np.array([sp.sct2e(-555, t) for t in ticks])
    assert_allclose(clock.to_et(ticks), et, rtol=4e-16)
    et = et[(ticks > 1) & (ticks < ends[-1])]
    assert_allclose(clock.from_et(et), [sp.sce2c(-555, e) for e in et], rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    "text",
    ["2/200:5:7", " 2 / 200 5 7 ", "200.5-7", "200,,7", "200", "200:75:900", "3/9000", "200:5:"],
)
def test_loose_spellings(tmp_path, text):
    assert load_clock(tmp_path, clock_text()).encode(text) == [sp.scencd(-555, text)]


@pytest.mark.parametrize("text", ["4/200", "0/200", "2/3500", "5000", "200:1:0", "1:2:3:4", "x"])
def test_bad_strings_have_cspices_code(tmp_path, text):
    clock = load_clock(tmp_path, clock_text())
    oracle.assert_same_error(lambda: clock.encode(text), lambda: sp.scencd(-555, text))
    assert np.isnan(clock.encode(["200", text, "201"], strict=False)).tolist() == [0, 1, 0]


@pytest.mark.parametrize("text", ["-200", "2e2", "200\0", "\N{ARABIC-INDIC DIGIT FIVE}00", ""])
def test_strings_that_are_no_clock_reading(tmp_path, text):
    with pytest.raises(CkstreamError, match="is not a string of clock -555"):
        load_clock(tmp_path, clock_text()).encode(text)


def test_the_second_field_is_a_count_and_not_a_fraction(basics):
    clock = KernelPool.load(basics).clock(-555)
    assert clock.encode(["10.5", "10.128"]).tolist() == [2565, 2688]
    with pytest.raises(CkstreamError, match=r"go through Clock\.encode"):
        clock.to_et(["10.128"])


@pytest.mark.parametrize("ticks", [-1.0, 2e12, np.nan])
def test_ticks_outside_the_clock_give_its_bounds(basics, ticks):
    with pytest.raises(CkstreamError, match=r"runs from 0\.0 to 1000000000000\.0"):
        KernelPool.load(basics).clock(-555).to_et(ticks)


def test_a_missing_clock_lists_those_loaded(basics):
    with pytest.raises(CkstreamError, match="loaded clocks: -555"):
        KernelPool.load(basics).clock(-82)


def test_surplus_offsets_are_accepted_with_a_warning(tmp_path, caplog):
    clock = load_clock(tmp_path, clock_text([100000], [0, 0]))
    assert clock.encode("1/77") == [72]
    assert "more moduli or offsets" in caplog.text


def test_a_table_that_steps_back_loads_with_a_warning(tmp_path, caplog):
    clock = load_clock(tmp_path, kernels.CLOCK + "SCLK01_COEFFICIENTS_555 += (2560 4.9D8 1.0)")
    assert clock.to_et(5120.0) == pytest.approx(sp.sct2e(-555, 5120.0), abs=1e-6)
    assert "steps backwards" in caplog.text


@pytest.fixture(scope="module")
def clock(tmp_path_factory):
    path = kernels.write_text(tmp_path_factory.mktemp("clock") / "c.tsc", clock_text(system=2))
    return KernelPool.load([kernels.LEAP_SECONDS, path]).clock(-555)


@given(st.lists(st.integers(0, 57_895 * 48_000 - 1), min_size=1))
def test_round_trips(clock, ticks):
    assert clock.encode(clock.decode(ticks)).tolist() == ticks
    middles = np.array(ticks) + 0.5
    assert_allclose(clock.from_et(clock.to_et(middles)), middles, rtol=0, atol=1e-3)
