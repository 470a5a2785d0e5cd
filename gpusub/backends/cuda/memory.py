"""Free memory on the current device, under CuPy's allocator or RMM's."""

import sys
from typing import Any

from gpusub.backends.cuda import runtime


def free_bytes() -> int:
    """Return the free bytes on the current device, with a pool's spare blocks, up to its limit."""
    cupy = runtime.library()
    free, _ = cupy.cuda.runtime.memGetInfo()
    pool = getattr(cupy.cuda.get_allocator(), "__self__", None)
    if not isinstance(pool, cupy.cuda.MemoryPool):
        return int(free + _in_rmm_pool())
    free += pool.free_bytes()
    return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)


def _in_rmm_pool() -> int:
    """Return the size of RMM's memory pool, or 0 if there is none.

    ``import cudf`` makes CuPy allocate through RMM, whose pool does not tell how much of it is in
    use. Batches halve where this estimate was too high.
    """
    rmm = sys.modules.get("rmm")
    resource: Any = rmm and rmm.mr.get_current_device_resource()
    while hasattr(resource, "get_upstream") and not hasattr(resource, "pool_size"):
        resource = resource.get_upstream()
    return int(resource.pool_size()) if hasattr(resource, "pool_size") else 0
