"""The shared pool. Each change makes a new `KernelPool`, so a query never sees half of one."""

import os
import threading
from collections.abc import Callable, Iterable
from itertools import count
from pathlib import Path
from typing import NamedTuple

from ckstream.errors import CkstreamError
from ckstream.pool import KernelPool
from ckstream.pool.kernel import Kernel, read_kernel, read_kernels
from ckstream.pool.kernel_pool import PathLike
from ckstream.spice.errors import NotFoundError, spicey

new_handle = count(1).__next__


class _Loaded(NamedTuple):
    kernel: Kernel
    listed_by: Kernel | None = None
    handle: int | None = None  # from `cklpf`, whose files `ktotal` does not count


_lock = threading.RLock()
_loaded: list[_Loaded] = []
_pool: KernelPool | None = None


def pool() -> KernelPool:
    global _pool
    if (current := _pool) is None:
        with _lock:
            current = _pool = _pool or KernelPool(each.kernel for each in _loaded)
    return current


def path_of_handle(handle: int) -> Path | None:
    with _lock:
        return next((each.kernel.path for each in _loaded if each.handle == handle), None)


@spicey
def furnsh(path: PathLike | Iterable[PathLike]) -> None:
    """Load kernels or meta-kernels. One that fails leaves nothing of itself loaded."""
    for each in _paths(path):
        first, *listed = kernels = list(read_kernels([each]))
        added = [_Loaded(first), *(_Loaded(kernel, first) for kernel in listed)]
        # Only assignments can conflict with what is loaded already.
        _change(lambda _: False, added, check=any(kernel.assignments for kernel in kernels))


@spicey
def unload(filename: PathLike | Iterable[PathLike]) -> None:
    """Undo the last load of a file, and of all that it listed."""
    for path in _paths(filename):
        with _lock:
            loads = (each.kernel for each in reversed(_loaded) if not each.handle)
            if last := next((kernel for kernel in loads if kernel.path == path.absolute()), None):
                _change(lambda each, last=last: each.kernel is last or each.listed_by is last)  # type: ignore[misc]


def kclear() -> None:
    _change(lambda _: True)


def ktotal(kind: str) -> int:
    """How many files `furnsh` has loaded of any of the kinds named, such as "CK TEXT" or "ALL"."""
    kinds = kind.upper().split()
    with _lock:
        return sum(
            not each.handle and ("ALL" in kinds or each.kernel.kind in kinds) for each in _loaded
        )


@spicey
def cklpf(filename: PathLike) -> int:
    """Load a CK, or raise its priority if this has loaded it before. Returns its handle."""
    if (kernel := read_kernel(Path(filename))).kind != "CK":
        raise CkstreamError(f"{filename} is not a CK", "SPICE(INVALIDFILETYPE)")
    with _lock:
        same = (each.handle for each in _loaded if each.handle and each.kernel.path == kernel.path)
        handle = next(same, None) or new_handle()
        _change(lambda each: each.handle == handle, [_Loaded(kernel, handle=handle)])
    return handle


def ckupf(handle: int) -> None:
    _change(lambda each: each.handle == handle)


@spicey
def bodn2c(name: str) -> int:
    if (code := pool().catalog.bodies.find(name)) is None:
        raise NotFoundError(f"no body is named {name!r}")
    return code


@spicey
def bodc2n(code: int, lenout: int = 256) -> str:
    if (name := pool().catalog.bodies.name_of(code)) is None:
        raise NotFoundError(f"body {code} has no name")
    return name


def _paths(given: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else list(map(Path, given))


def _change(
    removed: Callable[[_Loaded], bool], added: Iterable[_Loaded] = (), *, check: bool = False
) -> None:
    global _pool
    with _lock:
        loaded = [*(each for each in _loaded if not removed(each)), *added]
        _pool = KernelPool(each.kernel for each in loaded) if check else None
        _loaded[:] = loaded
