"""Reading a stream in order from a given place, with nothing skipped or repeated."""

import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import anyio

from ckstream.service.broker.connection import PASSING_ERRORS, Broker
from ckstream.service.broker.pull import Delivery, Puller


class Reader:
    """It leaves nothing in the broker. After one of `PASSING_ERRORS`, it resumes where it was."""

    def __init__(
        self, broker: Broker, puller: Puller, stream: str, subject: str, after: int, bodies: bool
    ) -> None:
        self.position = after
        self._broker, self._puller = broker, puller
        self._stream, self._subject, self._bodies = stream, subject, bodies
        self._consumer: str | None = None
        self._delivered = 0

    @staticmethod
    @asynccontextmanager
    async def open(
        broker: Broker, stream: str, subject: str, after: int, *, bodies: bool = True
    ) -> AsyncIterator["Reader"]:
        async with Puller.open(broker) as puller:
            reader = Reader(broker, puller, stream, subject, after, bodies)
            try:
                yield reader
            finally:
                with anyio.move_on_after(1, shield=True):
                    await reader._forget()

    async def next(self, wait_s: float) -> list[Delivery]:
        try:
            consumer = self._consumer or await self._create()
            arrived = await self._puller.next(self._stream, consumer, wait_s)
        except PASSING_ERRORS:
            await self._forget()
            raise
        batch = []
        for delivery in arrived:
            if consumer not in delivery.reply:
                continue  # from an earlier consumer
            if delivery.number != self._delivered + 1:
                await self._forget()
                break
            self._delivered, self.position = delivery.number, delivery.sequence
            batch.append(delivery)
        return batch

    async def to_end(self) -> AsyncIterator[list[Delivery]]:
        """Batches up to at least the last message that is stored now."""
        last = await self._broker.last(self._stream, self._subject)
        while last and self.position < last.sequence:
            if batch := await self.next(1):
                yield batch
            else:  # it may have been trimmed away meanwhile
                last = await self._broker.last(self._stream, self._subject)

    async def _create(self) -> str:
        name = f"reader_{uuid.uuid4().hex}"
        config = {
            "name": name,
            "filter_subject": self._subject,
            "deliver_policy": "by_start_sequence",
            "opt_start_seq": self.position + 1,
            "ack_policy": "none",
            "headers_only": not self._bodies,
            "mem_storage": True,
            "num_replicas": 1,
            "inactive_threshold": 60 * 10**9,
        }
        stream = self._stream
        await self._broker.call(
            f"CONSUMER.CREATE.{stream}.{name}", stream_name=stream, config=config
        )
        self._consumer, self._delivered = name, 0
        return name

    async def _forget(self) -> None:
        name, self._consumer = self._consumer, None
        if name:
            with suppress(*PASSING_ERRORS):  # it expires by itself in any case
                await self._broker.client.publish(f"$JS.API.CONSUMER.DELETE.{self._stream}.{name}")
