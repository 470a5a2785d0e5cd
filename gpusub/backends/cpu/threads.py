"""Threads over kernels that release the GIL.

Numba's own pool is not used: depending on what is installed, it aborts the process after a fork
or when two fits run at once, and its size is global.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")

# Simple operations in one call of a kernel. Below the first a thread costs more than it saves;
# the second bounds the wait after Ctrl-C.
_LEAST_WORK = 1 << 20
_MOST_WORK = 1 << 28


class Threads:
    """A thread pool that splits a range of items among its threads."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="gpusub")

    def map(self, task: Callable[[int, int], Result], n_items: int, cost: int) -> list[Result]:
        """Run ``task(start, stop)`` on parts of ``range(n_items)``, and list the results in order.

        ``cost`` is one item's work, in simple operations.
        """
        cost = max(cost, 1)
        if 0 < n_items * cost <= _LEAST_WORK:
            return [task(0, n_items)]
        step = min(max(-(-n_items // self.count), _LEAST_WORK // cost), _MOST_WORK // cost)
        step = max(step, 1)
        starts = range(0, n_items, step)
        stops = [min(start + step, n_items) for start in starts]
        if self.count == 1 or len(starts) <= 1:
            return list(map(task, starts, stops))
        # An interrupt closes the iterator, which cancels the parts that have not begun.
        return list(self._pool.map(task, starts, stops))
