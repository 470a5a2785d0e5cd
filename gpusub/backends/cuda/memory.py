"""How much the current device can still give, under whichever allocator CuPy uses."""

import sys
from typing import Any

from gpusub.backends.cuda import runtime


def free_bytes() -> int:
    """Counting the blocks that a pool keeps for reuse, and within the pool's limit."""
    cupy = runtime.library()
    free, _ = cupy.cuda.runtime.memGetInfo()
    pool = getattr(cupy.cuda.get_allocator(), "__self__", None)
    if not isinstance(pool, cupy.cuda.MemoryPool):
        return int(free + _in_rmm_pool())
    free += pool.free_bytes()
    return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)


def _in_rmm_pool() -> int:
    """``import cudf`` makes CuPy allocate through RMM, which has a pool only if it is asked to.

    That pool does not tell how much of it is in use. Batches halve where this was too hopeful.
    """
    rmm = sys.modules.get("rmm")
    resource: Any = rmm and rmm.mr.get_current_device_resource()
    while hasattr(resource, "get_upstream") and not hasattr(resource, "pool_size"):
        resource = resource.get_upstream()
    return int(resource.pool_size()) if hasattr(resource, "pool_size") else 0
