"""ROCAT's counts and sums."""

import numpy as np

from gpusub.backends.cpu.compiling import kernel
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.tallies import Tallies
from gpusub.backends.types import Ints


class CpuTallies(Tallies):
    """ROCAT's kernels, as plain loops over the chosen rows."""

    def __init__(self, values: Ints, n_values: int, threads: Threads) -> None:
        super().__init__(values, n_values)
        self.threads = threads

    def count(self, rows: Ints) -> Ints:
        def part(start: int, stop: int) -> Ints:
            return _count(self.values, self.covers, rows[start:stop], self.n_values)

        parts = self.threads.map(part, len(rows), self.values.shape[1]) or [part(0, 0)]
        return sum(parts[1:], start=parts[0])

    def having(self, rows: Ints, column: int, value: int) -> Ints:
        return np.asarray(rows[self.values[:, column][rows] == value])

    def cover(self, rows: Ints, dims: Ints, step: int) -> None:
        _cover(self.covers, rows, dims, step)

    def sums(self, rows: Ints, dims: Ints, weights: Ints) -> Ints:
        totals = np.empty(len(rows), dtype=np.int64)
        self.threads.map(
            lambda a, b: _sums(self.values, self.covers, rows[a:b], dims, weights, totals[a:b]),
            len(rows),
            len(dims),
        )
        return totals


@kernel
def _count(values: Ints, covers: Ints, rows: Ints, n_values: int) -> Ints:
    counts = np.zeros((3, n_values), np.int64)
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        for j in range(np.uint64(values.shape[1])):
            counts[np.uint64(min(covers[row, j], 2)), np.uint64(values[row, j])] += 1
    return counts


@kernel
def _cover(covers: Ints, rows: Ints, dims: Ints, step: int) -> None:
    for row in rows:
        for j in dims:
            covers[np.uint64(row), np.uint64(j)] += step


@kernel
def _sums(values: Ints, covers: Ints, rows: Ints, dims: Ints, weights: Ints, totals: Ints) -> None:
    for i in range(len(rows)):
        row, total = np.uint64(rows[i]), 0
        for k in range(len(dims)):
            j = np.uint64(dims[k])
            total += weights[np.uint64(min(covers[row, j], 2)), np.uint64(values[row, j])]
        totals[i] = total
