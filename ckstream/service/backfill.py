"""The stage that answers again, from a new pool, the timestamps that found no attitude."""

import logging
from collections.abc import Sequence
from functools import partial

import anyio.to_thread

from ckstream.products.channel import Channel
from ckstream.service.broker.connection import Stored, persist
from ckstream.service.broker.publish import Outgoing, Publisher
from ckstream.service.broker.pull import Delivery
from ckstream.service.broker.reader import Reader
from ckstream.service.ledger import answer_id
from ckstream.service.missing import Missing
from ckstream.service.replies import Evaluated, Replier, evaluate
from ckstream.service.station import POLL_S, Station

log = logging.getLogger(__name__)

_GATHERED_BYTES = 256 << 10


class Backfill:
    def __init__(self, station: Station, name: str) -> None:
        self._station, self._broker, self._name = station, station.broker, name
        self._replier = Replier(station.broker, name, station.config.channels[name])

    async def run(self) -> None:
        """Until it is cancelled, which is safe at any point."""
        while True:
            await persist(f"channel {self._name}: backfill", self._follow_notes)

    async def _follow_notes(self) -> None:
        """All the notes and then each new one, for as long as the pool stays the same."""
        broker, served = self._broker, self._station.served
        channel, subject = served.channels[self._name], broker.subject("missing", self._name, "*")
        async with (
            Reader.open(broker, broker.outputs, subject, 0) as reader,
            Publisher.open(broker) as publisher,
        ):
            while self._station.served is served:
                notes = await reader.next(POLL_S)
                while notes:
                    work, notes = await self._fetch(notes, served.pool.id)
                    if work:
                        answer = partial(self._answer, channel, work)
                        answers, count = await anyio.to_thread.run_sync(answer)
                        await publisher.store(answers)
                        self._station.activity[self._name].backfilled += count

    async def _fetch(
        self, notes: list[Delivery], pool_id: str
    ) -> tuple[list[tuple[Delivery, Stored]], list[Delivery]]:
        """The telemetry of the first few notes, and the notes that are left."""
        work, size = [], 0
        for number, note in enumerate(notes, 1):
            missing = Missing.from_bytes(note.body)
            if missing.bits and missing.pool != pool_id:
                message = await self._broker.at(self._broker.inputs, missing.source)
                if message and message.stored_ns == missing.stored_ns:
                    work.append((note, message))
                    if (size := size + len(message.body)) > _GATHERED_BYTES:
                        return work, notes[number:]
        return work, []

    def _answer(
        self, channel: Channel, work: Sequence[tuple[Delivery, Stored]]
    ) -> tuple[list[Outgoing], int]:
        groups = evaluate(channel, (message for _, message in work))
        answers, count = [], 0
        for (note, message), result in zip(work, (r for g in groups for r in g), strict=True):
            if not isinstance(result, Evaluated):
                continue
            rows = Missing.from_bytes(note.body).rows(len(result.records))
            if (found := rows & (result.records.columns["status"] == 0)).any():
                rest = Missing.of(message, channel.pool.id, rows & ~found)
                parts = [rest.to_part(self._broker, self._name, note.sequence)]
                parts += self._replier.again(channel, result, found)
                answers.append(Outgoing(parts, f"{answer_id(message)}/{note.sequence}"))
                count += int(found.sum())
        return answers, count
