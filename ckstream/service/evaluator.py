"""The stage that answers a channel's telemetry."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TypeAlias

import anyio
import anyio.to_thread
from anyio.abc import ObjectReceiveStream, ObjectSendStream, TaskStatus

from ckstream.service.broker.connection import PASSING_ERRORS, persist
from ckstream.service.broker.publish import Outgoing, Publisher
from ckstream.service.broker.pull import Delivery, Puller
from ckstream.service.ledger import Ledger
from ckstream.service.replies import Evaluated, Replier, Unreadable, evaluate
from ckstream.service.station import POLL_S, Station

_ACK_WAIT_S = 5  # how long a dead evaluator's messages wait for another
_INLINE_BYTES = 1024  # less work than handing over to a thread would be

Replies: TypeAlias = list[tuple[Delivery, Evaluated | Unreadable, Outgoing]]


def consumer_name(channel: str) -> str:
    return f"evaluate_{channel}"


class Evaluator:
    """Any number of these, in any processes, can share a channel."""

    def __init__(self, station: Station, name: str) -> None:
        self._station, self._broker, self._name = station, station.broker, name
        self._replier = Replier(station.broker, name, station.config.channels[name])
        self._ledger = Ledger(station.broker, name)
        self._has_consumer = False

    async def run(self, *, task_status: TaskStatus[None]) -> None:
        """Until the station is stopping, and then until the messages in hand are answered."""
        doing = f"channel {self._name}: reading telemetry"
        send, receive = anyio.create_memory_object_stream[Replies]()
        with send, receive:
            await persist(doing, self._ensure_consumer)
            async with (
                anyio.create_task_group() as tasks,
                Puller.open(self._broker) as puller,
                send,
            ):
                tasks.start_soon(self._publish_all, receive)
                task_status.started()
                while not self._station.stopping.is_set():
                    await self._answer(await persist(doing, partial(self._pull, puller)), send)
                await self._answer(await puller.finish(), send)

    async def _ensure_consumer(self) -> None:
        broker, name = self._broker, consumer_name(self._name)
        config = {
            "durable_name": name,
            "filter_subject": broker.subject("*", self._name),
            "ack_policy": "explicit",
            "ack_wait": _ACK_WAIT_S * 10**9,
            "max_ack_pending": 20_000,
        }
        # This also brings an existing consumer's settings up to date.
        stream = broker.inputs
        await broker.call(f"CONSUMER.CREATE.{stream}.{name}", stream_name=stream, config=config)
        self._has_consumer = True

    async def _pull(self, puller: Puller) -> list[Delivery]:
        if self._station.stopping.is_set():
            return []
        try:
            if not self._has_consumer:
                await self._station.ensure_streams()
                await self._ensure_consumer()
            return await puller.next(self._broker.inputs, consumer_name(self._name), POLL_S)
        except PASSING_ERRORS:
            self._has_consumer = False
            self._ledger.doubt()
            raise

    async def _answer(
        self, deliveries: Sequence[Delivery], send: ObjectSendStream[Replies]
    ) -> None:
        groups = self._replies(deliveries)
        inline = sum(len(delivery.body) for delivery in deliveries) <= _INLINE_BYTES
        done = 0
        while done < len(deliveries):
            replies = next(groups) if inline else await anyio.to_thread.run_sync(next, groups)
            done += len(replies)
            await send.send(replies)

    def _replies(self, deliveries: Sequence[Delivery]) -> Iterator[Replies]:
        channel = self._station.served.channels[self._name]  # one pool, whatever is loaded next
        remaining = iter(deliveries)
        for results in evaluate(channel, deliveries):
            yield [(next(remaining), r, self._replier.reply(channel, r)) for r in results]

    async def _publish_all(self, receive: ObjectReceiveStream[Replies]) -> None:
        doing = f"channel {self._name}: publishing"
        async with Publisher.open(self._broker) as publisher:
            async for replies in receive:
                await persist(doing, partial(self._publish, publisher, replies))

    async def _publish(self, publisher: Publisher, replies: Replies) -> None:
        try:
            answered = await self._ledger.answered([delivery for delivery, *_ in replies])
            new = [reply for reply in replies if reply[2].id not in answered]
            await publisher.store(outgoing for *_, outgoing in new)
            for delivery, *_ in replies:
                await self._broker.client.publish(delivery.reply)  # an ack
        except PASSING_ERRORS:
            self._ledger.doubt()
            raise
        activity = self._station.activity[self._name]
        results = [result for _, result, _ in new if isinstance(result, Evaluated)]
        activity.note_answers([result.records for result in results], len(new) - len(results))
        for skipped in filter(None, (result.request.skipped for result in results)):
            activity.skipped_packets += skipped
        activity.note_latencies([delivery.stored_ns for delivery, *_ in new])
