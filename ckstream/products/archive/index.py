"""The time of every sample that an archive has seen.

A later segment outranks earlier ones wherever it has an interval. So an interval must not run
across an earlier sample's time, and the CK files do not say where those were.
"""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from ckstream.arrays import Bools, Floats
from ckstream.errors import CkstreamError
from ckstream.products.archive.header import Position

FORMAT = 1
_SCHEMA = f"""
BEGIN;
-- Times from `first` to `last`: the packed ones, or all of them where `packed` is NULL.
CREATE TABLE times (first REAL, last REAL, packed BLOB);
CREATE INDEX times_by_last ON times (last, first);
CREATE TABLE progress (stored_ns INTEGER, sequence INTEGER, file_number INTEGER);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Index:
    def __init__(self, path: Path) -> None:
        self._path = path
        with self._transaction() as database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version == 0:
                database.executescript(_SCHEMA)
            elif version != FORMAT:
                raise CkstreamError(f"{path} is of format {version}; upgrade ckstream")

    def progress(self) -> tuple[Position, int] | None:
        """The position and the file number last noted. The files may be one commit ahead."""
        with self._transaction() as database:
            row = database.execute("SELECT * FROM progress").fetchone()
        return (Position(row[0], row[1]), row[2]) if row else None

    def note_progress(self, position: Position, file_number: int) -> None:
        with self._transaction() as database:
            database.execute("DELETE FROM progress")
            values = position.stored_ns, position.sequence, file_number
            database.execute("INSERT INTO progress VALUES (?, ?, ?)", values)

    def add(self, ticks: Floats) -> None:
        if len(ticks := np.unique(ticks)):
            steps = np.diff(ticks.astype("<f8").view("<i8"), prepend=0).astype("<i8")
            values = float(ticks[0]), float(ticks[-1]), zlib.compress(steps.tobytes(), 1)
            with self._transaction() as database:
                database.execute("INSERT INTO times VALUES (?, ?, ?)", values)

    def add_spans(self, spans: Floats) -> None:
        """For coverage whose samples are unknown: any instant in it may have been one."""
        with self._transaction() as database:
            database.executemany("INSERT INTO times VALUES (?, ?, NULL)", spans.tolist())

    def any_between(self, ticks: Floats) -> Bools:
        """Whether a known time lies strictly between each of the sorted `ticks` and the next."""
        between = np.zeros(len(ticks) + 1, bool)  # by the later neighbour's row
        with self._transaction() as database:
            query = "SELECT * FROM times WHERE last > ? AND first < ?"
            for first, last, packed in database.execute(query, (float(ticks[0]), float(ticks[-1]))):
                low, high = np.searchsorted(ticks, first, "right"), np.searchsorted(ticks, last)
                if packed is None or (low == high and first != ticks[low - 1]):
                    between[low : high + 1] = True
                else:
                    steps = np.frombuffer(zlib.decompress(packed), "<i8")
                    known = np.cumsum(steps).view(np.float64)
                    rows = np.searchsorted(ticks, known)
                    between[rows[ticks[np.minimum(rows, len(ticks) - 1)] != known]] = True
        return between[1:-1]

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self._path)) as database, database:
                yield database
        except (sqlite3.Error, zlib.error) as error:
            raise CkstreamError(
                f"{self._path}: {error}; if the disk is sound, delete this index to have it rebuilt"
            ) from None
