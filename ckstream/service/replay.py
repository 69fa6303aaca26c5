"""Answering a span of time again, on request, from the telemetry that the stream retains."""

import logging
import uuid
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import anyio
import anyio.to_thread
import msgspec
from nats.aio.msg import Msg

from ckstream.errors import CkstreamError
from ckstream.products.channel import Channel
from ckstream.service.broker.connection import PASSING_ERRORS, describe
from ckstream.service.broker.publish import Outgoing, Publisher
from ckstream.service.broker.pull import Delivery
from ckstream.service.broker.reader import Reader
from ckstream.service.client import ReplayProgress, ReplayRequest
from ckstream.service.replies import Evaluated, Replier, evaluate
from ckstream.service.station import Station
from ckstream.time.utc import parse_utc

log = logging.getLogger(__name__)


class Replays:
    """One evaluator of a channel takes each request, and reports its progress every second."""

    def __init__(self, station: Station, name: str, settle: Callable[[], Awaitable[None]]) -> None:
        """`settle` waits until the kernels on disk have been loaded or refused."""
        self._station, self._broker, self._name = station, station.broker, name
        self._replier = Replier(station.broker, name, station.config.channels[name])
        self._settle = settle

    async def run(self) -> None:
        """Until it is cancelled, which is safe at any point."""
        subject = self._broker.subject("replay", self._name)
        requests = await self._broker.client.subscribe(subject, "replay", pending_msgs_limit=16)
        async for request in requests.messages:
            progress = ReplayProgress()
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._report_often, request, progress)
                try:
                    await self._replay(request.data, progress)
                except (CkstreamError, msgspec.DecodeError, *PASSING_ERRORS) as error:
                    progress.error = describe(error)
                tasks.cancel_scope.cancel()
            progress.finished = True
            await self._report(request, progress)

    async def _report_often(self, request: Msg, progress: ReplayProgress) -> None:
        while True:
            await self._report(request, progress)
            await anyio.sleep(1)

    async def _report(self, request: Msg, progress: ReplayProgress) -> None:
        with suppress(*PASSING_ERRORS):
            await request.respond(msgspec.json.encode(progress))

    async def _replay(self, body: bytes, progress: ReplayProgress) -> None:
        request, broker = msgspec.json.decode(body, type=ReplayRequest), self._broker
        await self._settle()
        if reason := self._station.refusal:
            raise CkstreamError(
                f"the kernels on disk were refused, so correct them first: {reason}"
            )
        leap = self._station.served.pool.clocks.leap
        start, stop = parse_utc([request.start, request.stop], leap).tolist()
        if start > stop:
            raise CkstreamError("the start is after the stop")
        async with (
            Reader.open(broker, broker.inputs, broker.subject("*", self._name), 0) as reader,
            Publisher.open(broker) as publisher,
        ):
            async for batch in reader.to_end():
                channel = self._station.served.channels[self._name]
                groups = self._answers(channel, batch, start, stop, progress)
                while (
                    answers := await anyio.to_thread.run_sync(partial(next, groups, None))
                ) is not None:
                    await publisher.store(answers)
                progress.messages += len(batch)
        log.info("channel %s: replayed %d timestamps", self._name, progress.records)

    def _answers(
        self,
        channel: Channel,
        batch: Sequence[Delivery],
        start: float,
        stop: float,
        progress: ReplayProgress,
    ) -> Iterator[list[Outgoing]]:
        progress.pool = channel.pool.id
        for results in evaluate(channel, batch):
            answers = []
            for result in (result for result in results if isinstance(result, Evaluated)):
                et = result.records.columns["et"]
                if (rows := (start <= et) & (et <= stop)).any():
                    answers.append(
                        Outgoing(self._replier.again(channel, result, rows), uuid.uuid4().hex)
                    )
                    progress.records += int(rows.sum())
            yield answers
