"""Space packets, by each way in."""

import socket
from contextlib import closing

import numpy as np
import pytest

from ckstream.service.client import read_endpoints
from ckstream.service.config import split_address
from tests.support.packets import IDLE, cuc_packet
from tests.support.service import Service, wait_for

CHANNEL = """
[channels.{0}]
frame = "BUS"
encoding = "{1}"
packets = {{ apids = [11], time = "cuc", coarse_bytes = 4, fine_bytes = 2, udp = 0, tcp = 0 }}
"""
NAMES = {"file": "json", "tcp": "json", "udp": "msgpack", "cut": "json"}
COUNT = 7200
PACKETS = [cuc_packet(n // 4, n % 4 << 14, sequence=n) for n in range(COUNT)]
PACKETS[100] += IDLE + cuc_packet(1, apid=12) * 2
STREAM = b"".join(PACKETS)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    channels = "".join(CHANNEL.format(*item) for item in NAMES.items())
    folder = tmp_path_factory.mktemp("packets")
    with closing(Service(folder, channels + '[channels.plain]\nframe = "BUS"')) as service:
        yield service.start()
        service.stop()


def connect(service, channel, protocol):
    address = split_address(read_endpoints(service.config)["packets"][channel][protocol])
    assert address[0] == "127.0.0.1"
    sender = socket.socket(type=socket.SOCK_STREAM if protocol == "tcp" else socket.SOCK_DGRAM)
    sender.connect(address)
    return sender


def records(service, channel, count):
    def so_far():
        return [record for answer in service.answers(channel=channel) for record in answer.records]

    wait_for(lambda: len(so_far()) >= count)
    return so_far()


def test_the_same_from_a_file_over_tcp_in_pieces_and_over_udp(running, cli):
    (path := running.folder / "packets.bin").write_bytes(STREAM)
    assert (
        "sent 7203 packets" in cli("send", running.config_file, path, "-c", "file", "--packets").err
    )
    with connect(running, "tcp", "tcp") as sender:
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        cuts = np.sort(np.random.default_rng(0).integers(len(STREAM), size=5000))
        for piece in np.split(np.frombuffer(STREAM, np.uint8), cuts):
            sender.sendall(piece)
    with connect(running, "udp", "udp") as sender:
        for start in range(0, COUNT, 200):  # no more at once than the smallest buffer holds
            for each in PACKETS[start : start + 200]:
                sender.send(each)
            wait_for(lambda start=start: answered(running, "udp") == start + 200)
    from_file = records(running, "file", COUNT)
    assert [(r.ticks, r.apid, r.sequence) for r in from_file] == [
        (64 * n, 11, n) for n in range(COUNT)
    ]
    for channel in ("tcp", "udp"):
        found = records(running, channel, COUNT)
        assert [(r.status, r.et, r.sequence, r.av) for r in found] == [
            (r.status, r.et, r.sequence, r.av) for r in from_file
        ]
        counts = [
            f'ckstream_skipped_packets_total{{channel="{channel}",kind="{k}"}}'
            for k in ("idle", "foreign")
        ]
        assert list(map(running.metric, counts)) == [1, 2]


def answered(service, channel):
    lines = service.get("/metrics")[1].splitlines()
    prefix = f'ckstream_records_total{{channel="{channel}"'
    return sum(float(line.split()[-1]) for line in lines if line.startswith(prefix))


def test_a_cut_packet_is_reported_and_the_whole_ones_answered(running):
    running.send(PACKETS[1] + PACKETS[2][:9], channel="cut", kind="packets")
    whole, cut = records(running, "cut", 2)
    assert (whole.status, cut.status, cut.apid) == ("ok", "bad_time", None)
    assert "APID 11 is cut short, after 9 of its 19 bytes" in cut.detail
    for protocol, tail in (
        ("tcp", PACKETS[2][:9]),
        ("udp", PACKETS[2][:3]),
        ("tcp", b"GET / HTTP/1.1"),
    ):
        known = len(running.messages("rejected", "cut"))
        with connect(running, "cut", protocol) as sender:
            sender.send(PACKETS[3] + tail)
        (rejection,) = wait_for(lambda known=known: running.messages("rejected", "cut")[known:])
        assert rejection.body == tail
    assert "check the framing" in rejection.headers["Ckstream-Reason"]
    assert [record.sequence for record in records(running, "cut", 5)[2:]] == [3, 3, 3]


def test_a_channel_with_no_packets_table_rejects_them(running):
    running.send(PACKETS[0], channel="plain", kind="packets")
    (rejection,) = wait_for(lambda: running.messages("rejected", "plain"))
    assert "no packets table" in rejection.headers["Ckstream-Reason"]
