"""What the stages of a running service share."""

import logging
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import anyio
import msgspec
from anyio.abc import ObjectReceiveStream
from anyio.streams.memory import MemoryObjectSendStream

from ckstream.pool import KernelPool
from ckstream.products.channel import Channel
from ckstream.service.activity import Activity
from ckstream.service.broker.connection import Broker, persist
from ckstream.service.broker.publish import Outgoing, Publisher
from ckstream.service.broker.streams import ensure_streams
from ckstream.service.config import Config
from ckstream.service.events import Event, PoolLoaded, PoolRejected

log = logging.getLogger(__name__)

POLL_S = 0.25  # how soon an idle stage notices that it should stop


class Served(NamedTuple):
    """A pool and every channel on it. A reload replaces the whole."""

    pool: KernelPool
    channels: Mapping[str, Channel]


class Station:
    def __init__(
        self, config: Config, broker: Broker, served: Served, events: MemoryObjectSendStream[bytes]
    ) -> None:
        self.config, self.broker, self.served = config, broker, served
        self.activity = {name: Activity() for name in config.channels}
        self.event_counts = Counter[type]()
        self.last_reload: PoolLoaded | PoolRejected | None = None
        self.stopping = anyio.Event()
        self._events = events

    @property
    def refusal(self) -> str | None:
        """Why the kernels on disk are not the ones in service, if they are not."""
        return self.last_reload.reason if isinstance(self.last_reload, PoolRejected) else None

    async def ensure_streams(self) -> None:
        await ensure_streams(self.broker, self.config.broker, self.config.channels)

    def announce(self, event: Event) -> None:
        """Queue an event. No stage waits for the broker on an event's account."""
        self.event_counts[type(event)] += 1
        if isinstance(event, PoolLoaded | PoolRejected):
            self.last_reload = event
        try:
            self._events.send_nowait(msgspec.json.encode(event))
        except anyio.WouldBlock:
            log.warning("dropped an event, as the broker has been away for so long")


async def publish_events(broker: Broker, events: ObjectReceiveStream[bytes]) -> None:
    async with Publisher.open(broker) as publisher:
        async for body in events:
            message = Outgoing.single(broker.subject("events"), body)
            await persist("publishing an event", partial(publisher.store, [message]))
