"""Array types, the one conversion of callers' times to them, and grouping of rows."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckstream.errors import CkstreamError, quoted

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def as_floats(values: ArrayLike) -> Floats:
    """Contiguous, writable doubles: Numba would compile again for any other kind of array."""
    array = np.ascontiguousarray(values, np.float64)
    return array if array.flags.writeable else array.copy()


def as_times(values: ArrayLike) -> Floats:
    """One number or a sequence of them, as shape (n,)."""
    # NumPy would read the clock string "1740467100.128" as a decimal number.
    try:
        given = np.asarray(values)
        if given.dtype.kind in "fiu" and given.ndim <= 1:
            return as_floats(given)
        if given.dtype.kind == "O" and given.ndim == 1:
            return as_floats([value + 0.0 for value in given])
    except (TypeError, ValueError, OverflowError):
        pass
    raise CkstreamError(
        f"times must be a number or a flat sequence of numbers, not {quoted(values)}; "
        "clock strings go through Clock.encode first"
    )


def groups(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct key, with the rows that have it."""
    if len(keys) and np.all(keys == keys[0]):
        yield int(keys[0]), np.arange(len(keys))
    elif len(keys):
        order = np.argsort(keys, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            yield int(keys[rows[0]]), rows
