"""How inner loops are compiled and cached."""

import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.sigutils import normalize_signature
from numba.extending import intrinsic

from ckstream.arrays import Floats

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])
ENTRIES: dict[Any, tuple[Any, ...]] = {}


def _cache_directory() -> Path:
    # Numba checks only the file that defines a function, so it would go on using a stale copy of
    # a callee from another file. A directory for each version of the compiled sources rules that
    # out.
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    version = hashlib.sha256(b"".join(text for text in sources if b"@compiled" in text))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(numba.config.CACHE_DIR or user_cache, "ckstream", version.hexdigest()[:16])


_CACHE = _cache_directory()


def compiled(function: Function) -> Function:
    """For a function that only compiled code calls. Array bounds are not checked."""
    return cast(Function, numba.njit(error_model="numpy", no_cfunc_wrapper=True)(function))


def compiled_entry(arguments: str) -> Callable[[Function], Function]:
    """For a loop that Python calls. It is compiled on first use, cached, and releases the GIL.

    `arguments` are Numba's types, for `compile_all`. A call with any others would compile again.
    """

    def decorate(function: Function) -> Function:
        loop = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE)
        try:
            loop.enable_caching()
        except RuntimeError:  # nowhere to write: each process compiles for itself
            pass
        finally:
            numba.config.CACHE_DIR = theirs
        ENTRIES[loop] = normalize_signature(f"({arguments},)")[0]
        return cast(Function, loop)

    return decorate


def compile_all() -> None:
    """Compile, or load from the cache, every loop of the modules imported so far."""
    for loop, signature in ENTRIES.items():
        loop.compile(signature)


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, compiling: Any) -> None:
        if not self.announced and compiling.data["dispatcher"] in ENTRIES:
            self.announced = True
            log.warning("compiling inner loops, which takes some seconds; later runs reuse them")

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(_typing: Any, _address: Any) -> Any:
    pointer = numba.types.CPointer(numba.float64)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(numba.int64), generate


@compiled
def floats_at(address: int, size: int) -> Floats:
    """The array whose `ctypes.data` is `address`, which the caller must keep alive.

    It lets one compiled loop range over thousands of separately loaded arrays.
    """
    return numba.carray(_pointer(address), size)  # type: ignore[no-any-return]
