"""Publishing many messages at once, and knowing that the broker has stored them."""

import json
import uuid
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

import anyio
import nats.errors
from nats.aio.msg import Msg
from nats.js.errors import APIError

from ckstream.service.broker.connection import PASSING_ERRORS, REPLY_S, Broker

_WINDOW_BYTES = 4 << 20
# A batch that is stored already, or whose expected predecessor another process has replaced.
_ALREADY_DONE = (10201, 10071, 10164)


class Part(NamedTuple):
    subject: str
    body: bytes
    headers: dict[str, str] | None = None


class Outgoing(NamedTuple):
    """Messages that are stored all together or not at all."""

    parts: Sequence[Part]
    id: str  # within its duplicate window, the broker stores nothing else that has this ID

    @staticmethod
    def single(subject: str, body: bytes) -> "Outgoing":
        return Outgoing([Part(subject, body)], uuid.uuid4().hex)


class Publisher:
    """For one task at a time. It costs much less a message than a request each would."""

    def __init__(self, broker: Broker) -> None:
        self._client = broker.client
        self._inbox = broker.client.new_inbox()
        self._round = 0  # in the reply subject, so that a late reply is not taken for a new one
        self._replies: list[Msg] = []
        self._expected = 0
        self._done = anyio.Event()

    @staticmethod
    @asynccontextmanager
    async def open(broker: Broker) -> AsyncIterator["Publisher"]:
        publisher = Publisher(broker)
        replies = await broker.client.subscribe(f"{publisher._inbox}.*", cb=publisher._on_reply)
        try:
            yield publisher
        finally:
            with anyio.move_on_after(REPLY_S, shield=True), suppress(*PASSING_ERRORS):
                await replies.unsubscribe()

    async def store(self, messages: Iterable[Outgoing]) -> None:
        """In order. After one of `PASSING_ERRORS`, any of them may or may not be stored."""
        self._begin()
        unconfirmed_bytes = 0
        for parts, message_id in messages:
            batch = uuid.uuid4().hex if len(parts) > 1 else None
            for number, (subject, body, own_headers) in enumerate(parts, 1):
                headers = {"Nats-Msg-Id": message_id, **(own_headers or {})}
                if batch:
                    headers |= {"Nats-Batch-Id": batch, "Nats-Batch-Sequence": str(number)}
                    if number < len(parts):
                        headers["Nats-Msg-Id"] += f"#{number}"
                    else:
                        headers["Nats-Batch-Commit"] = "1"
                self._expected += 1
                await self._client.publish(subject, body, f"{self._inbox}.{self._round}", headers)
                if (unconfirmed_bytes := unconfirmed_bytes + len(body)) > _WINDOW_BYTES:
                    await self._confirm()
                    unconfirmed_bytes = 0
        await self._confirm()

    def _begin(self) -> None:
        self._round, self._replies, self._expected = self._round + 1, [], 0

    async def _on_reply(self, reply: Msg) -> None:
        if reply.subject.rpartition(".")[2] == str(self._round):
            self._replies.append(reply)
            if len(self._replies) >= self._expected:
                self._done.set()

    async def _confirm(self) -> None:
        while (received := len(self._replies)) < self._expected:
            self._done = anyio.Event()
            with anyio.move_on_after(2 * REPLY_S):
                await self._done.wait()
            if len(self._replies) == received:  # a slow disk is no fault while it makes progress
                raise nats.errors.TimeoutError
        for reply in self._replies:
            if reply.headers and reply.headers.get("Status") == "503":
                raise nats.errors.NoRespondersError
            if reply.data.startswith(b'{"error"'):
                error = json.loads(reply.data)["error"]
                if error.get("err_code") not in _ALREADY_DONE:
                    raise APIError.from_error(error)
        self._begin()
