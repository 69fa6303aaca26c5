"""Which telemetry messages already have their answer, according to the output stream itself.

The broker drops a second answer with the same ID only within its duplicate window, and its acks
can roll back when it is killed. So wherever a delivery might not be the first, this looks.
"""

import time
from collections.abc import Sequence

from ckstream.service.broker.connection import CLOCK_SKEW_NS, Broker, Stored
from ckstream.service.broker.pull import Delivery
from ckstream.service.broker.reader import Reader

_HELD_TOO_LONG_S = 5  # by then, the message may have gone to another evaluator


def answer_id(delivery: Delivery | Stored) -> str:
    """The same for every delivery of a message, and new if its stream is made again."""
    return f"{delivery.sequence}@{delivery.stored_ns}"


class Ledger:
    def __init__(self, broker: Broker, channel: str) -> None:
        self._broker, self._subject = broker, broker.subject("*", channel)
        self._epoch = -1
        # The answers, up to `_position` in their stream, to messages stored from `_floor_ns` on.
        self._answered: dict[str, int] = {}
        self._position, self._floor_ns = 0, 0

    def doubt(self) -> None:
        """Say that a publish failed, and so may or may not have been stored."""
        self._epoch = -1

    async def answered(self, deliveries: Sequence[Delivery]) -> set[str]:
        """The `answer_id`s of those of `deliveries` that must not be answered again."""
        oldest_ns = min(delivery.stored_ns for delivery in deliveries)
        if (
            self._epoch != self._broker.epoch
            or oldest_ns < self._floor_ns
            or any(delivery.attempt > 1 for delivery in deliveries)
            or time.monotonic() - deliveries[0].received_s > _HELD_TOO_LONG_S
        ):
            await self._look(oldest_ns)
        return self._answered.keys() & map(answer_id, deliveries) if self._answered else set()

    async def _look(self, oldest_ns: int) -> None:
        broker, epoch = self._broker, self._broker.epoch
        self._epoch = -1
        if oldest_ns < self._floor_ns:
            self._position = 0
        self._floor_ns = oldest_ns
        self._answered = {key: ns for key, ns in self._answered.items() if ns >= oldest_ns}
        # An answer is always stored after its question.
        first = await broker.first_since(broker.outputs, self._subject, oldest_ns - CLOCK_SKEW_NS)
        last = await broker.last(broker.outputs, self._subject)
        if first and last and last.sequence != self._position:
            known = self._position if self._position < last.sequence else 0
            after = max(known, first.sequence - 1)
            async with Reader.open(
                broker, broker.outputs, self._subject, after, bodies=False
            ) as reader:
                async for batch in reader.to_end():
                    for answer in batch:
                        key = answer.headers.get("Nats-Msg-Id", "")
                        if (stored := key.partition("@")[2]).isdecimal() and int(
                            stored
                        ) >= oldest_ns:
                            self._answered[key] = int(stored)
                self._position = reader.position
        self._epoch = epoch
