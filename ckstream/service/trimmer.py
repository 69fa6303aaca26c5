"""Removing messages that are past their retention, and that no stage still needs."""

import time
from contextlib import suppress

import anyio
from nats.js.errors import NotFoundError

from ckstream.products.archive.header import Position
from ckstream.service.broker.connection import CLOCK_SKEW_NS, Broker, persist
from ckstream.service.evaluator import consumer_name
from ckstream.service.state import get_written
from ckstream.service.station import Station

_LONGEST_PAUSE_S = 60


async def keep_trimmed(station: Station) -> None:
    retention_s = station.config.broker.retention

    async def trim() -> None:
        await station.ensure_streams()  # two services that add channels at once can lose one
        for name, table in station.config.channels.items():
            before_ns = time.time_ns() - int(min(retention_s, 1e10) * 1e9)
            await _trim_inputs(station.broker, name, before_ns)
            await _trim_outputs(station.broker, name, before_ns, archived=bool(table.archive))

    while True:
        await anyio.sleep(min(max(retention_s / 4, 0.25), _LONGEST_PAUSE_S))
        await persist("trimming the streams", trim)


async def _trim_inputs(broker: Broker, channel: str, before_ns: int) -> None:
    with suppress(NotFoundError):  # no evaluator has ever run, so all of it is still needed
        info = await broker.call(f"CONSUMER.INFO.{broker.inputs}.{consumer_name(channel)}")
        needed = info["ack_floor"]["stream_seq"] + 1
        await _purge(broker, broker.inputs, broker.subject("*", channel), before_ns, needed)


async def _trim_outputs(broker: Broker, channel: str, before_ns: int, *, archived: bool) -> None:
    # Telemetry that is still stored can be delivered again, and its answer is what shows that.
    if oldest := await broker.first(broker.inputs, broker.subject("*", channel)):
        before_ns = min(before_ns, oldest.stored_ns - CLOCK_SKEW_NS)
    written = await get_written(broker, channel) or (Position() if archived else None)
    needed = None
    if written:  # the message at the position stays, so that the writer can tell a hole
        last = await broker.at(broker.outputs, written.sequence) if written.sequence else None
        needed = written.sequence if last and last.stored_ns == written.stored_ns else 0
    await _purge(broker, broker.outputs, broker.subject("attitude", channel), before_ns, needed)
    for subject in (broker.subject("rejected", channel), broker.subject("missing", channel, "*")):
        await _purge(broker, broker.outputs, subject, before_ns, None)


async def _purge(
    broker: Broker, stream: str, subject: str, before_ns: int, needed: int | None
) -> None:
    """Remove what was stored before `before_ns`, but nothing from sequence `needed` on."""
    first = await broker.first(stream, subject)
    if not first or first.stored_ns >= before_ns:
        return
    last = await broker.last(stream, subject)
    kept = await broker.first_since(stream, subject, before_ns)
    keep_from = kept.sequence if kept else (last or first).sequence + 1
    keep_from = keep_from if needed is None else min(keep_from, needed)
    if keep_from > first.sequence:  # also, the broker takes a sequence of zero to mean all
        await broker.call(f"STREAM.PURGE.{stream}", filter=subject, seq=keep_from)
