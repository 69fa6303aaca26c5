"""Small records that processes leave for each other in the broker. Each replaces the last."""

import zlib

import msgspec

from ckstream.pool import KernelPool
from ckstream.products.archive.header import Position
from ckstream.service.broker.connection import Broker
from ckstream.service.broker.publish import Outgoing, Publisher


async def put_pool(broker: Broker, pool: KernelPool) -> None:
    """A writer elsewhere must name the kernels behind an answer without having loaded them."""
    lines = [line.encode(errors="replace").decode() for line in pool.describe()]
    body = zlib.compress(msgspec.json.encode(lines))
    if len(body) <= broker.max_body_bytes:  # about 20,000 kernels
        await _put(broker, f"pools.{pool.id}", body)


async def get_pool(broker: Broker, pool_id: str) -> list[str]:
    if not pool_id.isalnum() or not (body := await _get(broker, f"pools.{pool_id}")):
        return ["(the broker no longer has the list)"]
    return msgspec.json.decode(zlib.decompress(body), type=list[str])


async def put_written(broker: Broker, channel: str, position: Position | None) -> None:
    """How far a channel's archive has got, for trimming. None says that it has no archive."""
    await _put(broker, f"written.{channel}", msgspec.json.encode(position))


async def get_written(broker: Broker, channel: str) -> Position | None:
    body = await _get(broker, f"written.{channel}")
    return msgspec.json.decode(body or b"null", type=Position | None)


async def _get(broker: Broker, key: str) -> bytes | None:
    stored = await broker.last(broker.state, broker.subject("state", key))
    return stored.body if stored else None


async def _put(broker: Broker, key: str, body: bytes) -> None:
    async with Publisher.open(broker) as publisher:
        await publisher.store([Outgoing.single(broker.subject("state", key), body)])
