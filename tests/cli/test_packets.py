"""Time codes, through `eval --packets`."""

import json
import struct

import pytest
import spiceypy as sp

from tests.support import oracle
from tests.support.kernels import CLOCK, CRAFT, write_text
from tests.support.packets import IDLE, cuc_packet, packet

CUC = 'time = "cuc"\ncoarse_bytes = 4\nfine_bytes = 2\n'
RESET_CLOCK = CLOCK.replace("START_555 = 0", "START_555 = ( 0 0 )").replace(
    "= 1.0D12", "= ( 256000 1D12 )"
)


@pytest.fixture
def evaluate(cli, basics, tmp_path):
    def run(data, table, channel="", clock=CLOCK):
        oracle.load(*basics[:1], write_text(basics[1], clock))
        (config := tmp_path / "c.toml").write_text(
            f"kernels.load = {json.dumps(list(map(str, basics)))}\n[channels.bus]\nframe = 'BUS'\n"
            f"fields = ['utc']\n{channel}\n[channels.bus.packets]\napids = [11, 12]\n{table}"
        )
        result = cli("eval", "--config", config, "--packets", stdin=data)
        return [json.loads(line) for line in result.out.splitlines()], result

    return run


@pytest.mark.parametrize(
    ("code", "table", "seconds"),
    [
        (struct.pack(">IH", 70_000, 0x8000), CUC, 70_000.5),
        (struct.pack(">IH", 9, 12_500), CUC + "fine_scale = 50000", 9.25),
        (b"ab\x01\x02", 'time = "cuc"\ncoarse_bytes = 2\nfine_bytes = 0\noffset = 8', 258),
        (b"\x2d\0\0\0\x09\x40", 'time = "cuc"\np_field = true', 9.25),
        (b"\xaf\x24\0\0\0\0\x09\xc0\0\0\0", 'time = "cuc"\np_field = true', 9.75),
    ],
)
def test_cuc_is_a_reading_of_the_clock(evaluate, code, table, seconds):
    (record,), _ = evaluate(packet(code, 12, 16_383), table)
    assert (record["ticks"], record["apid"], record["sequence"]) == (256 * seconds, 12, 16_383)


@pytest.mark.parametrize(
    ("code", "table", "utc"),
    [
        (
            struct.pack(">HIH", 23_109, 7, 137),
            "submillisecond_bytes = 2",
            "2021-04-09T00:00:00.007137",
        ),
        (
            struct.pack(">HI", 21_549, 86_400_500),
            "submillisecond_bytes = 0",
            "2016-12-31T23:59:60.500000",
        ),
        (
            b"\x4e" + struct.pack(">xHII", 2, 1, 2 * 10**6),
            'p_field = true\nepoch = "2020-01-01"',
            "2020-01-03T00:00:00.001002",
        ),
        (
            b"\x40" + struct.pack(">HI", 23_109, 37_000),
            'p_field = true\nepoch = "1958-01-01 TAI"',
            "2021-04-09T00:00:00.000000",
        ),
    ],
)
def test_cds_is_a_date(evaluate, code, table, utc):
    (record,), _ = evaluate(packet(code), f'time = "cds"\n{table}')
    assert (record["utc"], record["et"]) == (utc, pytest.approx(sp.str2et(utc), abs=2e-7))


def test_cuc_from_an_epoch_counts_leap_seconds_too(evaluate):
    (record,), _ = evaluate(cuc_packet(1_300_000_018, 0x4000), CUC + 'epoch = "1980-01-06"')
    assert record["utc"] == "2021-03-17T07:06:40.250000"


@pytest.mark.parametrize(
    ("setting", "number"), [("", 1), ("partition = 'latest'", 2), ("partition = 2", 2)]
)
def test_a_count_that_lies_in_two_partitions(evaluate, cli, tmp_path, setting, number):
    (record,), _ = evaluate(cuc_packet(10), CUC, setting, RESET_CLOCK)
    assert record["ticks"] == sp.scencd(CRAFT, f"{number}/10.0")
    lines = cli("eval", "--config", tmp_path / "c.toml", stdin=b"10:0\n1/10:0\n").out.splitlines()
    assert [json.loads(line)["ticks"] for line in lines] == [record["ticks"], 2560]


def test_other_packets_are_counted_and_bad_ones_reported(evaluate):
    data = (
        IDLE + cuc_packet(1) + cuc_packet(2, apid=99) * 2 + packet(b"abc") + cuc_packet(3, 60_000)
    )
    found, result = evaluate(data + cuc_packet(4) + cuc_packet(5)[:-1], CUC + "fine_scale = 50000")
    assert [record.get("ticks") for record in found] == [256, None, None, 1024]
    assert "ends before its time code" in found[1]["detail"]
    assert "fine_scale is 50000" in found[2]["detail"]
    assert "skipped 1 idle and 2 foreign" in result.err
    assert (result.status, "after 18 of its 19 bytes" in result.err) == (1, True)


@pytest.mark.parametrize(
    ("code", "table", "reason"),
    [
        (b"\x40" + bytes(8), 'time = "cuc"\np_field = true', "not a CUC's"),
        (b"\x2d" + bytes(8), CUC + "p_field = true", "other widths"),
        (b"\x48" + bytes(8), 'time = "cds"\np_field = true', "set epoch"),
        (
            struct.pack(">HI", 23_109, 86_400_000),
            'time = "cds"\nsubmillisecond_bytes = 0',
            "no leap second",
        ),
        (
            struct.pack(">HIH", 23_109, 0, 1000),
            'time = "cds"\nsubmillisecond_bytes = 2',
            "out of range",
        ),
        (b"\xff" * 6, CUC, "outside every partition"),
    ],
)
def test_a_time_that_cannot_be(evaluate, code, table, reason):
    (record,), _ = evaluate(packet(code), table)
    assert (record["status"], record["apid"]) == ("bad_time", 11)
    assert reason in record["detail"]


def test_settings_that_cannot_be(evaluate):
    assert "needs coarse_bytes and fine_bytes" in evaluate(b"", 'time = "cuc"')[1].err
    assert "no use for day_bytes" in evaluate(b"", CUC + "day_bytes = 2")[1].err
    assert "no partition 2" in evaluate(b"", CUC, "partition = 2")[1].err
