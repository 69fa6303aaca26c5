"""SpiceyPy's exceptions. Both are also `CkstreamError`s."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from ckstream.errors import CkstreamError

P = ParamSpec("P")
T = TypeVar("T")


class SpiceyError(CkstreamError):
    """`short` is CSPICE's short message for the same fault, and `long` the explanation."""

    def __init__(self, message: str, code: str | None = None) -> None:
        super().__init__(message, code)
        self.short, self.long = code or "", message


class NotFoundError(SpiceyError):
    """Where CSPICE sets its `found` flag to false."""


def spicey(function: Callable[P, T]) -> Callable[P, T]:
    """Raise the engine's errors as `SpiceyError`s."""

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return function(*args, **kwargs)
        except SpiceyError:
            raise
        except CkstreamError as error:
            raise SpiceyError(str(error), error.code or "SPICE(INVALIDVALUE)") from None

    return call
