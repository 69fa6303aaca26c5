"""Looking at the broker now and then: is the connection alive, and how much work is waiting."""

from contextlib import suppress

import anyio

from ckstream.errors import CkstreamError
from ckstream.service.broker.connection import PASSING_ERRORS, describe
from ckstream.service.evaluator import consumer_name
from ckstream.service.station import Station

_EVERY_S = 2


async def watch_broker(station: Station) -> None:
    broker = station.broker
    while not broker.client.is_closed:
        for name, activity in station.activity.items():
            backlog = None
            with suppress(*PASSING_ERRORS):
                info = await broker.call(f"CONSUMER.INFO.{broker.inputs}.{consumer_name(name)}")
                backlog = info["num_pending"] + info["num_ack_pending"]
            activity.backlog = backlog
        await anyio.sleep(_EVERY_S)
    # The client does not reconnect after the broker reports an error, such as an expired login.
    reason = describe(broker.client.last_error or ConnectionError())
    raise CkstreamError(f"the broker has closed the connection for good ({reason}); start again")
