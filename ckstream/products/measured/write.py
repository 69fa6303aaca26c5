"""Making a CK of measured attitude, or adding to one."""

import fcntl
import logging
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ckstream.arrays import Bools, Floats
from ckstream.ck.type2 import Intervals
from ckstream.ck.writer import encode_ck, instance_segment, type2_segment
from ckstream.errors import CkstreamError, located
from ckstream.formats.aem import is_aem
from ckstream.formats.atomic import replace_file
from ckstream.formats.daf import Array
from ckstream.formats.source import Source
from ckstream.formats.text import text_blocks
from ckstream.pool import KernelPool
from ckstream.pool.kernel import open_daf, read_kernel
from ckstream.products.fit import Samples, check_tolerance, fit, step_turns, verify, within_gap
from ckstream.products.measured import rates
from ckstream.products.measured.from_aem import read_aem
from ckstream.products.measured.from_table import Conventions, read_table
from ckstream.products.measured.series import Series
from ckstream.rotations.batch import turned
from ckstream.time.utc import format_utc
from ckstream.units import format_angle

log = logging.getLogger(__name__)

MAX_TEXT_CHARS = 1 << 30
_TABLE_GAP_S = 30.0
_MARGIN_S = 1e-6  # another reader's rounding of the first and last date must not fall outside


class Made(NamedTuple):
    segment: Array
    summary: str


@dataclass(frozen=True)
class Writing:
    pool: KernelPool
    instrument: int
    reference: str | None
    kind: int  # 2 or 3
    tolerance_rad: float
    max_gap_s: float | None
    keep: Literal["first", "last"] | None

    def segments(self, stream: BufferedIOBase, given: Conventions) -> list[Made]:
        check_tolerance(self.tolerance_rad)
        if is_aem(text := _whole_text(stream)):
            if given.style:
                log.warning("--style is ignored, as an AEM states its own conventions")
            series = read_aem(text, self.pool, self.instrument, self.reference)
            made = [self._segment(part, None) for part in series]
        else:
            made = [self._segment(read_table(text, given, self.reference or "J2000"), given)]
        if not any(made):
            raise CkstreamError("no row of it holds an attitude")
        return list(filter(None, made))

    def comments(self, source: str, made: Sequence[Made]) -> list[str]:
        return [
            f"Measured attitude of ID {self.instrument}, written by ckstream from {source}.",
            *(["Each rate is a mean over its interval."] if self.kind == 2 else []),
            *(f"{each.summary}." for each in made),
            f"Pool {self.pool.id}, with the SHA-256 of each kernel, in load order:",
            *(f"  {line}" for line in self.pool.describe()),
        ]

    def _segment(self, series: Series, table: Conventions | None) -> Made | None:
        clocks = self.pool.clocks
        clock = clocks.for_instrument(self.instrument)
        reference = self.pool.catalog.named(series.reference)
        if not len((samples := series.samples(clock, clocks.leap, self.keep)).ticks):
            return None
        et = clock.to_et(samples.ticks)
        max_gap_s = self.max_gap_s or (_TABLE_GAP_S if table else np.inf)
        bridged = within_gap(samples.ticks, clock, max_gap_s)
        if 2 * bridged.sum() < len(bridged):
            log.warning("most rows are over %g s apart, and not joined; see --max-gap", max_gap_s)
        if series.av is not None:
            samples, bridged = self._check_rates(
                samples, np.where(bridged, np.diff(et), np.nan), table
            )
        first, last = format_utc(et[[0, -1]], clocks.leap, 3)
        head = f"measured {first}", self.instrument, reference.id
        if self.kind == 2:
            intervals = fit(samples, bridged, clock, self.tolerance_rad)
            margin_s = _MARGIN_S if series.times.kind in ("utc", "et") else 0.0
            segment = type2_segment(*head, _with_margins(intervals, margin_s))
        else:
            segment = _type3(head, samples, bridged, series.av_is_rough)
        written = Source(Path("the segment"), encode_ck("", (), [segment]))
        worst = verify(written, samples, self.tolerance_rad)
        form = f"{len(intervals.av)} intervals of type 2" if self.kind == 2 else "type 3"
        return Made(
            segment,
            f"{len(et)} samples relative to {reference.name}, from {first} to {last} UTC with "
            f"{np.count_nonzero(~bridged)} gaps, as {form}, within {format_angle(worst)}",
        )

    def _check_rates(
        self, samples: Samples, step_s: Floats, table: Conventions | None
    ) -> tuple[Samples, Bools]:
        """Without the rates that cannot be right, and which steps may still be joined."""
        bridged, fault = ~np.isnan(step_s), "the rates do not agree with the changes in attitude"
        wrong = rates.contradicted(samples, step_s)
        is_stated = not table or (table.rate_unit and table.rate_frame)
        if rates.fit_better_otherwise(samples, step_s):
            if not is_stated:
                raise CkstreamError(
                    f"{fault}, and would with another unit, frame or sign; check --style, and "
                    "give --rate-unit and --rate-frame, or --rate-columns none"
                )
            log.warning("%s as well as they would with another unit, frame or sign", fault)
        if 2 * wrong.sum() > bridged.sum():
            log.warning("%s, so they are not used", fault)
            return samples._replace(av=np.full_like(samples.av, np.nan)), bridged
        # A true rate can change too fast for the rows to show it. That matters only over a turn.
        long = np.linalg.norm(step_turns(samples.av, step_s), axis=1) > np.pi
        if (wild := wrong & long).any():
            log.warning("%s at %d steps, so they are not used there", fault, wild.sum())
            rows = np.r_[wild, False] | np.r_[False, wild]
            samples = samples._replace(av=np.where(rows[:, None], np.nan, samples.av))
        if self.kind == 3 and (long & ~wild).any():
            log.warning("type 3 cannot join rows that are over half a turn apart; type 2 can")
            bridged &= wild | ~long
        return samples, bridged


def publish(
    path: Path, comments: list[str], segments: list[Array], *, force: bool, append: bool
) -> None:
    """The file is replaced whole, so an error or a crash leaves it as it was."""
    with located(path), _alone_in((path := path.resolve()).parent) as staging:
        name, exists = "ckstream write", path.exists()
        check_target(path, replaces=force or append)
        if exists and append:
            if (kernel := read_kernel(path)).kind != "CK":
                raise CkstreamError(f"it is not a CK, but {kernel.kind}; name another file")
            daf = open_daf(kernel.source)
            name, segments = daf.name, [*daf.arrays, *segments]
            comments = [*daf.comments(), "", *comments]
        mode = path.stat().st_mode & 0o777 if exists else 0o666
        replace_file(path, encode_ck(name, comments, segments), staging, mode)


def check_target(path: Path, *, replaces: bool) -> None:
    if path.exists() and not path.is_file():
        raise CkstreamError("it is not a regular file; name the CK to write")
    if path.exists() and not replaces:
        raise CkstreamError("it exists; give --append to add to it, or --force to replace it")


@contextmanager
def _alone_in(folder: Path) -> Iterator[Path]:
    """Two appends at once would lose one. Yields a directory for the unfinished file."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # not every file system can lock a directory
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        with tempfile.TemporaryDirectory(prefix=".ckstream", dir=folder) as staging:
            yield Path(staging)
    finally:
        os.close(descriptor)


def _whole_text(stream: BufferedIOBase) -> str:
    blocks, size = [], 0
    for block in text_blocks(stream):
        if (size := size + len(block)) > MAX_TEXT_CHARS:
            raise CkstreamError("a table is limited to 1 GiB; split it, and use --append")
        blocks.append(block)
    return "".join(blocks)


def _type3(head: tuple[str, int, int], samples: Samples, bridged: Bools, rough: bool) -> Array:
    ticks, quaternion, av = samples
    known = np.isfinite(av).all(axis=1) & (not rough)
    if known.any() and not known.all():
        log.warning("%d rows have no usable rates, so the segment has none", np.sum(~known))
    starts = ticks[np.r_[True, ~bridged]]
    return instance_segment(*head, ticks, quaternion, av if known.all() else None, starts)


def _with_margins(intervals: Intervals, margin_s: float) -> Intervals:
    starts, stops, quaternion, av, seconds_per_tick = intervals
    margin = margin_s / seconds_per_tick
    room = np.r_[2 * starts[0], starts[1:] - stops[:-1], np.inf] / 2
    earlier, later = (
        starts - np.minimum(margin, room[:-1]),
        stops + np.minimum(margin, room[1:] / 2),
    )
    back = av * ((earlier - starts) * seconds_per_tick)[:, None]
    return Intervals(earlier, later, turned(quaternion, back), av, seconds_per_tick)
