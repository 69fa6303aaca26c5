"""CCSDS space packets, to timestamps."""

from collections import Counter
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from ckstream.arrays import Floats
from ckstream.errors import CkstreamError
from ckstream.formats.dates import DAY_S, parse_date
from ckstream.formats.packets import HEADER_BYTES, IDLE_APID, packet_bounds, why_not_whole
from ckstream.formats.toml import Table
from ckstream.products.channel import Channel
from ckstream.products.timestamps import Timestamps
from ckstream.time import codes
from ckstream.time.utc import dates_to_et, parse_utc

_LONGEST_CODE_BYTES = 19
_OWN_KEYS = {"cuc": ("coarse_bytes", "fine_bytes"), "cds": ("day_bytes", "submillisecond_bytes")}


class PacketFormat(Table, kw_only=True, dict=True):
    apids: Annotated[tuple[Annotated[int, Meta(ge=0, lt=IDLE_APID)], ...], Meta(min_length=1)]
    time: Literal["cuc", "cds"]
    offset: Annotated[int, Meta(ge=HEADER_BYTES, le=65_541)] = HEADER_BYTES
    p_field: bool = False
    coarse_bytes: Annotated[int, Meta(ge=1, le=7)] | None = None
    fine_bytes: Annotated[int, Meta(ge=0, le=10)] | None = None
    fine_scale: Annotated[int, Meta(ge=1)] | None = None
    day_bytes: Literal[2, 3] | None = None
    submillisecond_bytes: Literal[0, 2, 4] | None = None
    epoch: str | None = None

    def __post_init__(self) -> None:
        others = _OWN_KEYS["cds"] if self.time == "cuc" else (*_OWN_KEYS["cuc"], "fine_scale")
        if surplus := [key for key in others if getattr(self, key) is not None]:
            raise CkstreamError(f"time code {self.time} has no use for {surplus[0]}")
        if not self.p_field and None in self._stated:
            keys = _OWN_KEYS[self.time]
            wanted = " and ".join(keys) if self.time == "cuc" else keys[1]
            raise CkstreamError(f"with no P-field, time code {self.time} needs {wanted}")
        if self.epoch and parse_date(self.epoch, guess=False).seconds and self.time == "cds":
            raise CkstreamError("the epoch of a CDS must be the start of a day")

    def read(self, data: bytes, channel: Channel) -> tuple[Timestamps, Counter[str]]:
        """A timestamp for each packet of ours, and a count of the "idle" and "foreign" ones.

        Bytes after the last whole packet are one more timestamp, which is bad.
        """
        bounds = packet_bounds(data)
        if len(bounds) == 1:
            raise CkstreamError(why_not_whole(data) if data else "there is no packet in it")
        starts, octets = np.array(bounds[:-1]), np.frombuffer(data, np.uint8)
        apid, sequence = (
            octets[starts + n].astype("<i4") << 8 | octets[starts + n + 1] for n in (0, 2)
        )
        apid &= IDLE_APID
        ours, idle = np.flatnonzero(np.isin(apid, self.apids)), int(np.sum(apid == IDLE_APID))
        skipped = Counter(idle=idle, foreign=len(apid) - len(ours) - idle)
        times, faults = np.full((len(ours) + (bounds[-1] < len(data)), 2), np.nan), {}
        for row, packet in enumerate(ours.tolist()):
            at = bounds[packet] + self.offset
            try:
                times[row] = self._read_code(
                    data[at : min(at + _LONGEST_CODE_BYTES, bounds[packet + 1])]
                )
            except CkstreamError as error:
                faults[row] = f"the packet's time cannot be read: {error}"
        labels = np.full((2, len(times)), -1, "<i4")
        labels[:, : len(ours)] = apid[ours], sequence[ours] & 0x3FFF
        if len(times) > len(ours):
            faults[len(ours)] = why_not_whole(data[bounds[-1] :])
        kind, values = self._resolve(times[:, 0], times[:, 1], channel, faults)
        return Timestamps(kind, values, faults, {"apid": labels[0], "sequence": labels[1]}), skipped

    @cached_property
    def _stated(self) -> tuple[int | None, int | None]:
        first, last = (getattr(self, key) for key in _OWN_KEYS[self.time])
        return first or (2 if self.time == "cds" and not self.p_field else None), last

    def _read_code(self, code: bytes) -> tuple[int, float]:
        first, last = self._stated
        if self.p_field:
            widths = (codes.cuc_widths if self.time == "cuc" else codes.cds_widths)(code)
            if first not in (None, widths.first) or last not in (None, widths.last):
                raise CkstreamError("its P-field gives other widths than the configuration does")
            if self.time == "cds" and code[0] & 8 and not self.epoch:
                raise CkstreamError("its P-field says that the epoch is not 1958; set epoch")
        else:
            widths = codes.Widths(0, first or 0, last or 0)
        if self.time == "cuc":
            return codes.read_cuc(code, widths, self.fine_scale)
        return codes.read_cds(code, widths)

    def _resolve(
        self, whole: Floats, part: Floats, channel: Channel, faults: dict[int, str]
    ) -> tuple[Literal["ticks", "et"], Floats]:
        leap = channel.pool.clocks.leap
        if self.time == "cds":
            epoch = parse_date(self.epoch or "1958-01-01")
            day = epoch.day + np.nan_to_num(whole).astype(np.int64)
            late = part >= (leap.day_length_s(day) if epoch.system in (None, "UTC") else DAY_S)
            faults |= dict.fromkeys(np.flatnonzero(late).tolist(), "that day has no leap second")
            return "et", dates_to_et(day, np.where(late, np.nan, part), epoch.system, leap)
        if self.epoch:
            start = leap.et_to_tdt(parse_utc([self.epoch], leap))
            return "et", leap.tdt_to_et(start + whole + part)
        clock, partition = channel.clock, channel.query.partition
        counts = (whole - clock.notation.offsets[0] + part) * clock.notation.field_ticks[0]
        ticks = clock.encode_counts(counts, partition)
        where = "every partition" if isinstance(partition, str) else f"partition {partition}"
        for row in np.flatnonzero(np.isnan(ticks)).tolist():
            faults.setdefault(row, f"count {whole[row]:.0f} is outside {where} of clock {clock.id}")
        return "ticks", ticks
