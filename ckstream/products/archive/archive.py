"""Adding segments to an archive, so that it answers every sample whatever their order."""

import logging
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ckstream.arrays import Floats
from ckstream.ck.writer import encode_ck, type2_segment
from ckstream.errors import CkstreamError, located
from ckstream.formats.atomic import replace_file
from ckstream.formats.daf import Array, Daf
from ckstream.formats.meta_kernel import check_listable, update_meta_kernel
from ckstream.formats.source import Source
from ckstream.lookup import merge_spans
from ckstream.pool.kernel import read_kernel
from ckstream.products.archive.header import Header, Position
from ckstream.products.archive.index import Index
from ckstream.products.channel import Channel
from ckstream.products.fit import Samples, fit, in_order, verify, within_gap
from ckstream.time.utc import format_utc

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 32 << 20  # each segment rewrites the file, so a large one rolls over early


@dataclass(frozen=True)
class Settings:
    name: str
    directory: Path
    instrument: int
    tolerance_rad: float
    max_gap_s: float
    rollover_s: float

    @property
    def private(self) -> Path:
        """The writer's lock, index and unfinished files, out of the way of the kernels."""
        return self.directory / ".ckstream" / self.name

    def file_path(self, number: int, utc: str) -> Path:
        return self.directory / f"{self.name}_{number:06}_{re.sub('[-:]', '', utc)}.bc"

    def files(self) -> list[Path]:
        """In load order."""
        pattern = re.compile(re.escape(self.name) + r"_\d{6}_\d+T\d{6}\.bc")
        return sorted(path for path in self.directory.glob("*.bc") if pattern.fullmatch(path.name))


class Batch(NamedTuple):
    found: Samples  # in order of arrival
    missed_ticks: Floats
    pools: Mapping[str, list[str]]
    position: Position


class Written(NamedTuple):
    file: Path
    samples: int
    intervals: int
    first_ticks: float
    last_ticks: float
    worst_error_rad: float


class _File(NamedTuple):
    source: Source
    header: Header
    segments: list[Array]


class Archive:
    """The caller must hold the lock in `settings.private`. After an error, make a new one."""

    def __init__(self, settings: Settings, channel: Channel) -> None:
        self._settings = settings
        check_listable(str(settings.file_path(1, "2000-01-01T00:00:00").absolute()))
        settings.private.mkdir(parents=True, exist_ok=True)
        self._index = Index(settings.private / "index.sqlite")
        files = settings.files()
        self._current = self._read(files[-1], channel) if files else None
        if (progress := self._index.progress()) is None:
            for path in files:
                spans = [np.empty((0, 2)), *(s.coverage() for s in read_kernel(path).segments)]
                self._index.add_spans(merge_spans(np.vstack(spans)))
        self.position, self._number = progress or (Position(), 0)
        if self._current:
            self._number = max(self._number, int(files[-1].stem.split("_")[-2]))
            self.position = max(self.position, self._current.header.position)
            self._write_listing()  # in case the last writer died between the file and this
        self._index.note_progress(self.position, self._number)

    def add(self, batch: Batch, channel: Channel) -> Written | None:
        """Commit a batch: as a segment, unless none of its samples was found."""
        self._index.add(np.concatenate([batch.found.ticks, batch.missed_ticks]))
        written = self._add_segment(batch, channel) if len(batch.found.ticks) else None
        self.position = batch.position
        self._index.note_progress(self.position, self._number)
        return written

    def _add_segment(self, batch: Batch, channel: Channel) -> Written:
        settings = self._settings
        samples = in_order(self._last_sample(), batch.found)
        latest = np.hstack([column[-1] for column in samples])
        bridged = within_gap(samples.ticks, channel.clock, settings.max_gap_s)
        among_earlier = bridged & self._index.any_between(samples.ticks)
        if 2 * among_earlier.sum() > max(len(bridged), 20):
            log.warning(
                "channel %s: most of %d samples lie among earlier ones, so each covers only its "
                "own instant, and the earlier attitude still answers between them",
                settings.name,
                len(samples.ticks),
            )
        bridged &= ~among_earlier
        # The last segment's end is here only to be joined to.
        alone = ~(np.r_[bridged, False] | np.r_[False, bridged])
        keep = ~alone | np.isin(samples.ticks, batch.found.ticks)
        samples, bridged = samples.take(keep), np.r_[bridged, False][keep][:-1]
        intervals = fit(samples, bridged, channel.clock, settings.tolerance_rad)

        path, header, segments = self._file_to_extend(batch, channel)
        name = f"{settings.name[:22]} {header.begun_unix_s:.0f} {len(segments) + 1}"
        segment = type2_segment(name, settings.instrument, channel.reference.id, intervals)
        worst = verify(Source(path, encode_ck("", (), [segment])), samples, settings.tolerance_rad)
        header.worst_error_rad = max(header.worst_error_rad, worst)
        header.position, header.last_sample = batch.position, latest.tolist()
        header.pools.update(batch.pools)
        content = encode_ck(path.stem, header.to_comments(), [*segments, segment])
        replace_file(path, content, settings.private)  # the commit
        self._current = _File(Source(path, content), header, [*segments, segment])
        if not segments:
            self._number += 1
        self._write_listing()
        count = len(np.unique(batch.found.ticks))
        first, last = samples.ticks[[0, -1]].tolist()
        return Written(path, count, len(intervals.av), first, last, worst)

    def _last_sample(self) -> Samples:
        values = np.array(self._current.header.last_sample if self._current else [], float)
        values = values.reshape(-1, 8)
        return Samples(values[:, 0], values[:, 1:5], values[:, 5:])

    def _file_to_extend(self, batch: Batch, channel: Channel) -> tuple[Path, Header, list[Array]]:
        settings, now = self._settings, time.time()
        if self._current:
            source, header, segments = self._current
            if (
                now - header.begun_unix_s < settings.rollover_s
                and source.size < MAX_FILE_BYTES
                and header.tolerance_rad == settings.tolerance_rad
                and source.path.name.split("_")[-2] == f"{self._number:06}"
                and source.path.exists()
            ):
                return source.path, header, segments
        et = np.nan_to_num(channel.clock.to_et(batch.found.ticks.min(), strict=False))
        (utc,) = format_utc(et, channel.pool.clocks.leap, 3)
        header = Header(
            frame=channel.query.subject,
            reference=channel.query.reference,
            instrument=settings.instrument,
            clock=channel.clock.id,
            tolerance_rad=settings.tolerance_rad,
            worst_error_rad=0.0,
            begun_unix_s=now,
            position=batch.position,
            last_sample=[],
            pools={},
        )
        return settings.file_path(self._number + 1, utc.partition(".")[0]), header, []

    def _read(self, path: Path, channel: Channel) -> _File:
        with located(path):
            source = Source(path)
            source.hold()
            daf = Daf(source)
            header = Header.from_comments(daf.comments())
            held = header.frame, header.reference, header.instrument, header.clock
            query = channel.query
            if held != (
                query.subject,
                query.reference,
                self._settings.instrument,
                channel.clock.id,
            ):
                raise CkstreamError(
                    "it holds {} relative to {}, as ID {} on clock {}, which is not what the "
                    "channel now asks for; give the archive a new directory".format(*held)
                )
        return _File(source, header, daf.arrays)

    def _write_listing(self) -> None:
        settings = self._settings
        comment = (
            f"The archive of channel {settings.name}, in load order. ckstream rewrites this file."
        )
        path = settings.directory / f"{settings.name}.tm"
        update_meta_kernel(path, comment, settings.files(), settings.private)
