"""How much the current device can still give, under whichever allocator CuPy uses."""

from gpusub.backends.cuda import runtime

_LEAST_PROBE = 1 << 20


def free_bytes() -> int:
    """Counting the blocks that a pool keeps for reuse, and within the pool's limit."""
    cupy = runtime.library()
    free, total = cupy.cuda.runtime.memGetInfo()
    pool = getattr(cupy.cuda.get_allocator(), "__self__", None)
    if not isinstance(pool, cupy.cuda.MemoryPool):
        return _largest_grant(total)
    free += pool.free_bytes()
    return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)


def _largest_grant(total: int) -> int:
    """RMM's pool takes the device's memory in advance, and cannot be asked what is left."""
    size = total // 2
    while size >= _LEAST_PROBE:
        try:
            runtime.library().cuda.alloc(size)
            break
        except MemoryError:
            size //= 2
    return size
