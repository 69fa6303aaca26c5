"""Where compiled loops are kept from one run to the next.

Numba's own choice of place has two faults. It passes over a cache that it cannot write to, such as
one built into an image. And it checks only the file that defines a function, so it would go on
using a stale copy of a callee from another file.
"""

import hashlib
import logging
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

log = logging.getLogger(__name__)


def _directory() -> Path:
    """One for each version of the compiled sources."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    version = hashlib.sha256(b"".join(text for text in sources if b"@compiled" in text))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(numba.config.CACHE_DIR or user_cache, "ckstream", version.hexdigest()[:16])


_DIRECTORY = _directory()


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._module, self._py_file = function.__module__, file

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(_DIRECTORY)

    def get_source_stamp(self) -> str:
        return _DIRECTORY.name

    def get_disambiguator(self) -> str:
        return self._module


class _Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class LoopCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that cannot be read or written costs time, and is no error."""

    _impl_class = _Files
    _warned = False

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling a file that a crash cut short can raise anything
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            try:
                super().save_overload(*arguments)
            except (EOFError, pickle.UnpicklingError):
                self.flush()  # the damaged index
                super().save_overload(*arguments)
        except OSError as error:
            if not LoopCache._warned:
                LoopCache._warned = True
                log.warning("cannot keep the compiled loops (%s); set NUMBA_CACHE_DIR", error)
