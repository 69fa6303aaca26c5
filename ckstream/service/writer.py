"""The stage that turns a channel's answers into its archive."""

import logging
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, BinaryIO, TypeVar

import anyio
import anyio.to_thread
import numpy as np

from ckstream.arrays import Floats
from ckstream.errors import CkstreamError, located, printable
from ckstream.formats.lock import still_held, try_lock
from ckstream.products.archive.archive import Archive, Batch, Written
from ckstream.products.archive.header import Position
from ckstream.products.channel import Channel
from ckstream.products.fit import Samples
from ckstream.service.answers import decode_answer, samples_in
from ckstream.service.broker.connection import CLOCK_SKEW_NS, PASSING_ERRORS, describe, persist
from ckstream.service.broker.pull import Delivery
from ckstream.service.broker.reader import Reader
from ckstream.service.config import ArchiveTable, archive_settings
from ckstream.service.events import ArchiveHole, ArchiveStalled, SegmentWritten
from ckstream.service.state import get_pool, put_written
from ckstream.service.station import POLL_S, Station
from ckstream.units import format_angle

log = logging.getLogger(__name__)

T = TypeVar("T")

_MAX_SAMPLES = 200_000  # a segment is written early rather than hold more
_INLINE_BYTES = 16_384  # less work than handing over to a thread would be
_CATCH_UP_S = 10  # at shutdown; the rest waits in the broker
_RETRY_S = 1


class _InterruptedError(Exception):
    """The writer starts again from what is on disk, unless the service is stopping."""


class _Pending:
    """The answers since the last segment."""

    def __init__(self) -> None:
        self.found: list[Samples] = []
        self.missed: list[Floats] = []
        self.pools: dict[str, list[str]] = {}
        self.size = 0
        self.since_s = time.monotonic()

    def to_batch(self, position: Position) -> Batch:
        found = Samples.joined(*self.found)
        return Batch(found, np.concatenate(self.missed), self.pools, position)


class Writer:
    """One is active for a channel at a time, and any others stand by."""

    def __init__(
        self, station: Station, name: str, table: ArchiveTable, answered: anyio.Event
    ) -> None:
        """`answered` says that this process will publish no more, so the last segment is due."""
        self._station, self._broker, self._name, self._table = station, station.broker, name, table
        self._answered, self._activity = answered, station.activity[name]
        self._subject = station.broker.subject("attitude", name)
        self._settings = archive_settings(name, table, self._channel)
        self._doing = f"channel {name}: reading answers for the archive"
        self._archive: Archive | None = None
        self._pending: _Pending | None = None
        self._position = Position()  # of the last answer taken, pending or written

    @property
    def _channel(self) -> Channel:
        return self._station.served.channels[self._name]

    async def run(self) -> None:
        while True:
            try:
                with await self._take_lock() as lock:
                    await self._write(lock)
                    return
            except _InterruptedError:
                if self._answered.is_set():
                    return

    async def _take_lock(self) -> BinaryIO:
        attempt = partial(try_lock, self._settings.private / "lock")
        while not (lock := await self._on_disk(attempt)):
            if self._activity.writer != "standby":
                log.info("channel %s: another process has the archive; standing by", self._name)
                self._activity.writer = "standby"
            if self._answered.is_set():
                raise _InterruptedError
            await anyio.sleep(POLL_S)
        log.info("channel %s: writing to %s", self._name, self._settings.directory)
        self._activity.writer = "active"
        return lock

    async def _write(self, lock: BinaryIO) -> None:
        self._archive = self._pending = None
        self._position = (await self._on_disk(self._open)).position
        await self._note_position()
        reported = None
        while True:
            try:
                await self._follow(lock)
                break
            except PASSING_ERRORS as error:
                if self._answered.is_set():
                    break
                if (reason := describe(error)) != reported:
                    log.warning("%s: %s; trying again", self._doing, reported := reason)
            await self._commit_if_due(lock)
            await anyio.sleep(POLL_S)
        await self._commit(lock)

    async def _follow(self, lock: BinaryIO) -> None:
        broker, after = self._broker, await self._resume_after()
        async with Reader.open(broker, broker.outputs, self._subject, after) as reader:
            while not self._answered.is_set():
                await self._take(await reader.next(POLL_S))
                await self._commit_if_due(lock)
            deadline = time.monotonic() + _CATCH_UP_S
            async for batch in reader.to_end():
                await self._take(batch)
                await self._commit_if_due(lock)
                if time.monotonic() > deadline:
                    break

    async def _resume_after(self) -> int:
        broker, position = self._broker, self._position
        await self._station.ensure_streams()
        if not position.sequence:
            return 0
        last = await broker.at(broker.outputs, position.sequence)
        if last and last.stored_ns == position.stored_ns:
            return position.sequence
        log.error(
            "channel %s: the stream was made again or purged, and no longer has answer %d, where "
            "the archive stops; answers after it may be missing from the archive",
            self._name,
            position.sequence,
        )
        self._station.announce(ArchiveHole(channel=self._name, after=position.sequence))
        since_ns = position.stored_ns - CLOCK_SKEW_NS
        first = await broker.first_since(broker.outputs, self._subject, since_ns)
        return first.sequence - 1 if first else 0

    async def _take(self, batch: Sequence[Delivery]) -> None:
        if not batch:
            return
        inline = sum(len(message.body) for message in batch) <= _INLINE_BYTES
        decode = partial(self._decode, batch)
        parts, pools = decode() if inline else await anyio.to_thread.run_sync(decode)
        pending = self._pending or _Pending()
        own = self._station.served.pool
        for pool in pools - pending.pools.keys():
            lines = own.describe() if pool == own.id else await get_pool(self._broker, pool)
            pending.pools[pool] = lines
        for found, missed in parts:
            pending.found.append(found)
            pending.missed.append(missed)
            pending.size += len(found.ticks) + len(missed) + 10  # an array costs as much as ten
        self._pending = pending
        self._position = Position(batch[-1].stored_ns, batch[-1].sequence)

    def _decode(self, batch: Sequence[Delivery]) -> tuple[list[tuple[Samples, Floats]], set[str]]:
        query, answers = self._channel.query, []
        for message in batch:
            try:
                answer = decode_answer(message.body)
                held = str(answer.instrument or answer.frame), answer.reference
                if held != (query.subject, query.reference):
                    raise CkstreamError("it holds {} relative to {}".format(*held))
                answers.append(answer)
            except CkstreamError as error:
                log.warning(
                    "channel %s: answer %d is not archived: %s", self._name, message.sequence, error
                )
        return list(samples_in(answers)), {answer.pool for answer in answers}

    async def _commit_if_due(self, lock: BinaryIO) -> None:
        if (pending := self._pending) and (
            pending.size >= _MAX_SAMPLES or time.monotonic() - pending.since_s >= self._table.period
        ):
            await self._commit(lock)

    async def _commit(self, lock: BinaryIO) -> None:
        if self._pending and (
            written := await self._on_disk(partial(self._add, self._pending, lock))
        ):
            activity = self._activity
            activity.written_s = time.time()
            activity.worst_error_rad = max(activity.worst_error_rad, written.worst_error_rad)
            log.info(
                "channel %s: added %d samples to %s as %d intervals, within %s",
                self._name,
                written.samples,
                written.file.name,
                written.intervals,
                format_angle(written.worst_error_rad),
            )
            fields: dict[str, Any] = written._asdict() | {"file": printable(str(written.file))}
            self._station.announce(SegmentWritten(channel=self._name, **fields))
        self._pending = None
        await self._note_position()

    def _add(self, pending: _Pending, lock: BinaryIO) -> Written | None:
        if not still_held(lock):
            raise _InterruptedError
        archive = self._open()
        if archive.position == self._position or not pending.found:
            return None  # an earlier attempt failed only after its commit
        self._archive = None  # until it is known to match the disk
        written = archive.add(pending.to_batch(self._position), self._channel)
        self._archive = archive
        return written

    def _open(self) -> Archive:
        self._archive = self._archive or Archive(self._settings, self._channel)
        return self._archive

    async def _note_position(self) -> None:
        """Only trimming depends on this, so the next segment's attempt is soon enough."""
        with anyio.move_on_after(1):
            position = self._archive.position if self._archive else Position()
            await persist(self._doing, partial(put_written, self._broker, self._name, position))

    async def _on_disk(self, operation: Callable[[], T]) -> T:
        """Try until the disk allows it. Meanwhile the answers wait in the broker."""
        activity = self._activity
        while True:
            try:
                with located(self._settings.directory):
                    result = await anyio.to_thread.run_sync(operation)
            except CkstreamError as error:
                if (reason := printable(str(error))) != activity.writer_problem:
                    log.error("channel %s: the archive is waiting: %s", self._name, reason)
                    self._station.announce(ArchiveStalled(channel=self._name, reason=reason))
                    activity.writer_problem = reason
            else:
                if activity.writer_problem:
                    log.info("channel %s: the archive can be written again", self._name)
                    activity.writer_problem = None
                return result
            if self._answered.is_set():
                raise _InterruptedError
            await anyio.sleep(_RETRY_S)
