"""Launch code for ROCAT's kernels, ``tallies.cu``."""

import numpy as np

from gpusub.backends.cuda.launching import (
    ceil_div,
    launch,
    launch_over,
    one_each,
    upload,
    zeros,
)
from gpusub.backends.portable.tallies import Tallies
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array, Ints

_THREADS, _TALLY_CELLS = 256, 65536  # as in tallies.cu


class CudaTallies(Tallies):
    """ROCAT's counts of categories on a GPU, with one launch for each operation."""

    def __init__(self, values: Array, n_values: int) -> None:
        super().__init__(values, n_values)
        self._table = values, self.covers, values.shape[1]

    def count(self, rows: Ints) -> Ints:
        counts = zeros((3, self.n_values), np.uint64)
        blocks = ceil_div(len(rows) * self.values.shape[1], _TALLY_CELLS)
        arguments = *self._table, *_listed(rows), self.n_values, counts
        launch("tally_cells", None, blocks, _THREADS, *arguments)
        return to_host(counts).view(np.int64)

    def having(self, rows: Ints, column: int, value: int) -> Ints:
        is_it = np.tile(np.arange(self.n_values) == value, (3, 1))
        return rows[self.sums(rows, np.array([column]), is_it) > 0]

    def cover(self, rows: Ints, dims: Ints, step: int) -> None:
        arguments = *self._table[1:], *_listed(rows), upload(dims, np.int32), len(dims), step
        launch_over("cover_cells", None, len(rows) * len(dims), _THREADS, *arguments)

    def sums(self, rows: Ints, dims: Ints, weights: Ints) -> Ints:
        terms = upload(dims, np.int32), len(dims), upload(weights, np.int64), self.n_values
        arguments = *self._table, *_listed(rows), *terms
        return one_each("sum_weights", None, len(rows), _THREADS, arguments, np.int64)


def _listed(rows: Ints) -> tuple[Array, np.int64]:
    return upload(rows, np.int64), np.int64(len(rows))
