"""`KernelPool`: the one door to the engine."""

from ckstream.pool.kernel_pool import KernelPool

__all__ = ["KernelPool"]
