"""Creating the streams, or bringing them up to date."""

import logging
from collections.abc import Collection
from typing import Any

from nats.js.errors import APIError, NotFoundError

from ckstream.errors import CkstreamError
from ckstream.service.broker.connection import Broker
from ckstream.service.config import BrokerTable

log = logging.getLogger(__name__)

FORMAT = "1"
DEFAULT_STREAM_BYTES = 8 * 10**9
_EVENT_BYTES = 16 * 10**6
_MIN_SERVER = (2, 12, 1)  # the first to store the parts of an answer all or none, and only once
_NO_ROOM = (10047, 10005)  # from a single server, and from a cluster


async def ensure_streams(broker: Broker, table: BrokerTable, channels: Collection[str]) -> None:
    version = broker.client.connected_server_version
    if (version.major, version.minor, version.patch) < _MIN_SERVER:
        raise CkstreamError(f"the broker is {version}; upgrade it to 2.12.1 or later")
    # Limits that discard the old would lose unread messages in silence, so a full stream refuses.
    queue = {"discard": "new", "max_bytes": int(table.stream_size or DEFAULT_STREAM_BYTES)}
    batches = {"allow_atomic": True, "allow_rollup_hdrs": True}
    replicas = {"num_replicas": table.replicas} if table.replicas else {}
    # With no wildcard, the broker refuses telemetry for a channel that nothing would answer.
    inputs = [f"{kind}.{name}" for name in channels for kind in ("telemetry", "packets")]
    for name, kinds, settings in (
        (broker.events, ["events"], {"max_bytes": _EVENT_BYTES}),
        (broker.state, ["state.>"], {"max_msgs_per_subject": 1}),
        (broker.outputs, ["attitude.*", "rejected.*", "missing.>"], queue | batches),
        (broker.inputs, inputs, queue),
    ):
        wanted = {"name": name, "subjects": list(map(broker.subject, kinds)), **settings}
        await _ensure(broker, wanted | replicas, sized=table.stream_size is not None)


async def _ensure(broker: Broker, wanted: dict[str, Any], *, sized: bool) -> None:
    name = wanted["name"]
    try:
        config = (await broker.call(f"STREAM.INFO.{name}"))["config"]
    except NotFoundError:
        metadata = {"ckstream.format": FORMAT}
        await _apply(broker, "CREATE", {**wanted, "metadata": metadata}, sized=sized)
        return
    if (found := config.get("metadata", {}).get("ckstream.format", FORMAT)) != FORMAT:
        raise CkstreamError(f"stream {name} is of format {found}; upgrade ckstream")
    if not sized:
        wanted.pop("max_bytes", None)
    # Another service may use the same prefix for other channels.
    wanted["subjects"] = list(dict.fromkeys(config["subjects"] + wanted["subjects"]))
    if any(config.get(key) != value for key, value in wanted.items()):
        await _apply(broker, "UPDATE", config | wanted, sized=True)


async def _apply(broker: Broker, action: str, config: dict[str, Any], *, sized: bool) -> None:
    name, size = config["name"], config.get("max_bytes", 0)
    try:
        await broker.call(f"STREAM.{action}.{name}", **config)
    except APIError as error:
        no_room = error.err_code in _NO_ROOM and "storage" in str(error.description)
        if no_room and not sized and size > _EVENT_BYTES:
            log.warning("the broker has no room for %d bytes of %s; trying a quarter", size, name)
            await _apply(broker, action, config | {"max_bytes": size // 4}, sized=sized)
        elif no_room or error.err_code not in (10005, 10008, 10058):  # an election, or a race
            raise CkstreamError(
                f"the broker refuses stream {name}: {error.description}; see the [broker] settings"
            ) from None
        else:
            raise
