"""A connection to the broker, and the names of what ckstream keeps there."""

import asyncio
import base64
import json
import logging
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple, TypeVar

import anyio
import nats.errors
from nats.aio.client import Client
from nats.js.errors import APIError, NotFoundError

from ckstream.errors import CkstreamError
from ckstream.service.broker.credentials import connect_options
from ckstream.service.config import BrokerTable

log = logging.getLogger(__name__)

T = TypeVar("T")

PASSING_ERRORS = (nats.errors.Error, TimeoutError, ConnectionError)
"""What an outage, an election or a full stream raises. Trying again may work."""
REPLY_S = 2.0
CLOCK_SKEW_NS = 5 * 10**9  # among the broker's nodes, or a step back of its clock
_FIRST_CONNECT_S = 10
_HEADER_ROOM_BYTES = 32 << 10  # the server counts headers toward its limit; the client does not


def _is_news(record: logging.LogRecord) -> bool:
    """nats-py completes a future twice when one reconnection overtakes another, to no effect."""
    is_that = record.exc_info and record.exc_info[0] is asyncio.InvalidStateError
    return not (is_that and "_attempt_reconnect" in record.getMessage())


logging.getLogger("asyncio").addFilter(_is_news)


class Stored(NamedTuple):
    sequence: int
    stored_ns: int  # Unix time, by the broker's clock
    subject: str
    body: bytes


class Broker:
    def __init__(self, client: Client, prefix: str) -> None:
        self.client, self.prefix = client, prefix
        self.inputs, self.outputs = f"{prefix}_inputs", f"{prefix}_outputs"
        self.events, self.state = f"{prefix}_events", f"{prefix}_state"

    def subject(self, *parts: str) -> str:
        return ".".join((self.prefix, *parts))

    @property
    def max_body_bytes(self) -> int:
        payload = min(self.client.max_payload, 1 << 20)
        return max(payload - _HEADER_ROOM_BYTES, payload // 2)

    @property
    def epoch(self) -> int:
        """Changes on reconnecting, after which the broker may have forgotten acks and pulls."""
        return self.client.stats["reconnects"]

    async def call(self, operation: str, **request: Any) -> dict[str, Any]:
        """One request to JetStream's API."""
        body = json.dumps(request).encode() if request else b""
        reply = await self.client.request(f"$JS.API.{operation}", body, timeout=REPLY_S)
        response: dict[str, Any] = json.loads(reply.data)
        if "error" in response:
            raise APIError.from_error(response["error"])
        return response

    async def last(self, stream: str, subject: str) -> Stored | None:
        return await self._get(stream, last_by_subj=subject)

    async def first(self, stream: str, subject: str, sequence: int = 1) -> Stored | None:
        """The first message on `subject` from `sequence` on."""
        return await self._get(stream, next_by_subj=subject, seq=max(sequence, 1))

    async def first_since(self, stream: str, subject: str, time_ns: int) -> Stored | None:
        start = datetime.fromtimestamp(max(time_ns / 1e9, 1), UTC).isoformat()
        return await self._get(stream, next_by_subj=subject, start_time=start)

    async def at(self, stream: str, sequence: int) -> Stored | None:
        return await self._get(stream, seq=sequence)

    async def _get(self, stream: str, **request: Any) -> Stored | None:
        try:
            message = (await self.call(f"STREAM.MSG.GET.{stream}", **request))["message"]
        except NotFoundError as error:
            if error.err_code == 10037:  # no such message, as against no such stream
                return None
            raise
        whole, _, fraction = message["time"].removesuffix("Z").partition(".")
        stored_s = int(datetime.fromisoformat(whole + "Z").timestamp())
        stored_ns = stored_s * 10**9 + int(fraction.ljust(9, "0"))
        body = base64.b64decode(message.get("data", ""))
        return Stored(message["seq"], stored_ns, message["subject"], body)


@asynccontextmanager
async def connect(table: BrokerTable, urls: list[str]) -> AsyncIterator[Broker]:
    """The first attempt is bounded. After that, it reconnects for ever."""
    client, options = Client(), connect_options(table)
    problem = "no reply"

    async def on_error(error: Exception) -> None:
        nonlocal problem
        problem = describe(error)
        log.debug("broker: %s", problem)

    async def on_disconnect() -> None:
        if not client.is_closed:
            log.warning("lost the connection to the broker; reconnecting")

    async def on_reconnect() -> None:
        log.info("reconnected to the broker")

    try:
        with anyio.move_on_after(_FIRST_CONNECT_S):
            try:
                await client.connect(
                    urls,
                    name="ckstream",
                    error_cb=on_error,
                    disconnected_cb=on_disconnect,
                    reconnected_cb=on_reconnect,
                    max_reconnect_attempts=-1,
                    reconnect_time_wait=0.2,  # type: ignore[arg-type]
                    ping_interval=3,
                    pending_size=0,  # a message held through an outage could arrive as a duplicate
                    **options,
                )
            except (*PASSING_ERRORS, OSError, ValueError) as error:
                problem = describe(error)
        if not client.is_connected:
            raise CkstreamError(
                f"cannot reach the broker at {without_secrets(', '.join(urls))} ({problem}); "
                "check that it is running, and the settings under [broker]"
            )
        yield Broker(client, table.prefix)
    finally:
        with anyio.move_on_after(REPLY_S, shield=True), suppress(*PASSING_ERRORS, OSError):
            await client.close()


async def persist(doing: str, operation: Callable[[], Awaitable[T]]) -> T:
    """Try until the broker allows it, and report each new reason once."""
    reported = None
    while True:
        try:
            return await operation()
        except PASSING_ERRORS as error:
            if (reason := describe(error)) != reported:
                log.warning("%s: %s; trying again", doing, reported := reason)
        await anyio.sleep(0.2)


def describe(error: Exception) -> str:
    if isinstance(error, APIError) and error.err_code == 10077:
        return (
            f"the stream is full or its disk is ({error.description}); "
            "raise broker.stream_size or shorten broker.retention"
        )
    if isinstance(error, nats.errors.OutboundBufferLimitError):
        return "the broker is out of reach"
    text = error.description if isinstance(error, APIError) else str(error)
    return without_secrets(text or type(error).__name__)


def without_secrets(text: str) -> str:
    return re.sub(r"://\S*@", "://", text)
