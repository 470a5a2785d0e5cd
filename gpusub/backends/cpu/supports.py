"""STATPC's ranking. Intervals are bitsets of rows, and supports their popcount Gram matrix."""

import numpy as np

from gpusub.backends.cpu.compiling import kernel
from gpusub.backends.cpu.intrinsics import popcount
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.supports import LAST_PAIR, Supports
from gpusub.backends.types import Floats, Ints


class CpuSupports(Supports):
    """The ranking kernel over sorted columns, so that an interval touches only its own rows."""

    def __init__(self, points: Floats, threads: Threads) -> None:
        columns = np.ascontiguousarray(points.T)
        self.order = np.argsort(columns, axis=1)
        self.sorted = np.take_along_axis(columns, self.order, axis=1)
        self.n_columns, self.threads = points.shape[1], threads

    def _keys(self, lower: Floats, upper: Floats, top: int) -> Ints:
        start = np.stack([c.searchsorted(x) for c, x in zip(self.sorted, lower.T, strict=True)], 1)
        stop = np.stack(
            [c.searchsorted(x, "right") for c, x in zip(self.sorted, upper.T, strict=True)], 1
        )
        stop[np.isnan(upper)] = 0
        keys = np.zeros((len(lower), top), dtype=np.int64)
        self.threads.map(
            lambda a, b: _rank(self.order, start[a:b], stop[a:b], keys[a:b]),
            len(keys),
            self.order.size * (1 + self.n_columns // 128),
        )
        return keys


@kernel
def _rank(order: Ints, start: Ints, stop: Ints, keys: Ints) -> None:
    d, n = order.shape
    bits = np.empty((d, (n + 63) // 64), np.uint64)
    for window in range(len(keys)):
        bits[:] = 0
        for j in range(d):
            for place in range(start[window, j], stop[window, j]):
                row = np.uint64(order[j, place])
                bits[j, row >> np.uint64(6)] |= np.uint64(1) << (row & np.uint64(63))
        for i in range(d):
            for j in range(i + 1, d):
                support = 0
                for word in range(bits.shape[1]):
                    support += popcount(bits[i, word] & bits[j, word])
                key, place = support << 32 | (LAST_PAIR - (i * d + j)), keys.shape[1] - 1
                if key > keys[window, place]:
                    while place > 0 and keys[window, place - 1] < key:
                        keys[window, place] = keys[window, place - 1]
                        place -= 1
                    keys[window, place] = key
