"""How inner loops are compiled and cached."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

from ckstream.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])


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
    """Compile on first use. The code releases the GIL, and does not check array bounds."""
    loop = numba.njit(nogil=True, error_model="numpy")(function)
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE)
    try:
        loop.enable_caching()
    except RuntimeError:  # nowhere to write: each process compiles for itself
        pass
    finally:
        numba.config.CACHE_DIR = theirs
    return cast(Function, loop)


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
