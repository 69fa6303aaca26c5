"""CCSDS space packets."""

import struct


def packet(data, apid=11, sequence=0):
    return struct.pack(">3H", 0x0800 | apid, 0xC000 | sequence, len(data) - 1) + data


def cuc_packet(coarse, fine=0, **header):
    return packet(struct.pack(">IH", coarse, fine) + b"science", **header)


IDLE = packet(bytes(9), apid=0x7FF)
