"""Spacecraft attitude from clock timestamps and SPICE kernels."""

from typing import TYPE_CHECKING

from ckstream.errors import CkstreamError

if TYPE_CHECKING:
    from ckstream.pool import KernelPool

__all__ = ["CkstreamError", "KernelPool"]


def __getattr__(name: str) -> object:
    # The engine imports Numba, which `ckstream --help` should not wait for.
    if name == "KernelPool":
        from ckstream.pool import KernelPool

        return KernelPool
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
