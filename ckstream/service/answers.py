"""Attitude messages, from records and back to samples."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from ckstream.arrays import Floats
from ckstream.errors import CkstreamError
from ckstream.products.fit import Samples
from ckstream.products.records import Record, Records
from ckstream.rotations.attitude import Status
from ckstream.service.telemetry import MessageId

VERSION = 1
_TRIAL_RECORDS = 200  # enough to judge the size of the rest by


class Answer(msgspec.Struct, kw_only=True, omit_defaults=True):
    version: int
    channel: str
    id: MessageId
    source: int
    part: int
    parts: int
    pool: str
    frame: str
    instrument: int | None = None
    reference: str
    backfill: bool = False
    records: list[Record] | None = None
    count: int | None = None
    columns: dict[str, Any] | None = None

    def with_records(self) -> "Answer":
        if self.columns is None:
            return self
        rows = Records.from_packed(self.columns).as_rows()
        return replace(self, records=rows, count=None, columns=None)


_JSON, _MSGPACK = msgspec.json.Decoder(Answer), msgspec.msgpack.Decoder(Answer)


def decode_answer(body: bytes) -> Answer:
    try:
        answer = (_JSON if body.startswith(b"{") else _MSGPACK).decode(body)
    except msgspec.DecodeError as error:
        raise CkstreamError(f"this is not an attitude message: {error}") from None
    if answer.version != VERSION:
        raise CkstreamError(f"this answer is of version {answer.version}; upgrade ckstream")
    return answer


def samples_in(answers: Iterable[Answer]) -> Iterator[tuple[Samples, Floats]]:
    """In order: the attitudes that were found, and the ticks at which none was."""
    for packed, group in groupby(answers, lambda answer: answer.columns is not None):
        if packed:
            yield from (_packed_samples(Records.from_packed(a.columns or {})) for a in group)
        else:
            yield _row_samples([record for answer in group for record in answer.records or ()])


def _packed_samples(records: Records) -> tuple[Samples, Floats]:
    columns = records.columns
    status, ticks = columns["status"], columns["ticks"]
    av = columns["av"] if "av" in columns else np.full((len(ticks), 3), np.nan)
    samples = Samples(columns["clkout"], columns["quaternion"], av)
    missed = ticks[(status != Status.OK) & (status != Status.BAD_TIME)]
    return samples.take(status == Status.OK) if status.any() else samples, missed


def _row_samples(records: list[Record]) -> tuple[Samples, Floats]:
    rows, unknown = [record for record in records if record.status == "ok"], [np.nan] * 3
    samples = Samples(
        np.array([row.clkout for row in rows], float),
        np.array([row.quaternion for row in rows], float).reshape(-1, 4),
        np.array([row.av or unknown for row in rows], float).reshape(-1, 3),
    )
    others = (record.ticks for record in records if record.status != "ok")
    return samples, np.array([ticks for ticks in others if ticks is not None], float)


def encode_answer(head: Answer, records: Records, encoding: str, max_bytes: int) -> list[bytes]:
    """`records` under `head`, in as many parts as keep each within `max_bytes`."""

    def encode(records: Records, part: int, parts: int) -> bytes:
        if encoding == "json":
            return msgspec.json.encode(
                replace(head, part=part, parts=parts, records=records.as_rows())
            )
        packed = replace(
            head, part=part, parts=parts, count=len(records), columns=records.as_packed()
        )
        return msgspec.msgpack.encode(packed)

    count = len(records)
    if count <= _TRIAL_RECORDS:
        if len(body := encode(records, 0, 1)) <= max_bytes:
            return [body]
        size = count // 2
    else:
        trial = encode(records[:: count // _TRIAL_RECORDS][:_TRIAL_RECORDS], 0, 1)
        size = int(0.95 * max_bytes * _TRIAL_RECORDS / len(trial))
    while size:
        starts = range(0, count, size)
        bodies = [encode(records[s : s + size], n, len(starts)) for n, s in enumerate(starts)]
        if max(map(len, bodies)) <= max_bytes:
            return bodies
        size = min(size, count) // 2
    raise CkstreamError(f"one record is over the limit of {max_bytes} bytes; raise max_payload")
