"""Launches the mixture's kernels, ``codes.cu``."""

from typing import Any

import numpy as np

from gpusub._types import Array, Floats, Ints
from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.launching import ceil_div, in_batches, launch, upload
from gpusub.backends.portable.codes import N_CODES, Bytes, Codes, Lookups
from gpusub.backends.portable.transfer import to_host

_THREADS, _COUNT_ROWS = 256, 16384  # as in codes.cu


def encode(values: Array, dtype: Any, dims: Ints, edges: Floats) -> "CudaCodes":
    """A table on the device, coded there."""
    (n, pitch), d = values.shape, len(dims)
    columns, blocks = runtime.library().empty((d, n), np.uint8), ceil_div(n, 32) * ceil_div(d, 32)
    table = values, np.int64(n), pitch, upload(dims, np.int32)
    launch("encode_cells", dtype, blocks, _THREADS, *table, d, upload(edges), columns)
    return CudaCodes(columns)


class CudaCodes(Codes):
    """A coded table on a GPU, a column after another. Each operation is one launch."""

    def __init__(self, columns: Array) -> None:
        self.columns = columns
        self.n_columns, self.n_rows = columns.shape
        self._table = columns, np.int64(self.n_rows)

    def fetch(self) -> Bytes:
        return np.ascontiguousarray(to_host(self.columns).T)

    def scores(self, lookups: Lookups) -> Ints:
        def batch(start: int, stop: int) -> Ints:
            k, some = stop - start, map(upload, lookups.only(start, stop)[:4])
            scores = runtime.library().empty((k, self.n_rows), np.int32)
            blocks = k * ceil_div(self.n_rows, _THREADS)
            launch("score_rows", None, blocks, _THREADS, *self._table, k, *some, scores)
            return to_host(scores)

        parts = in_batches(batch, len(lookups.offsets), 4 * self.n_rows + 4096)
        return np.concatenate([np.empty((0, self.n_rows), np.int32), *parts])

    def assign(self, lookups: Lookups) -> Ints:
        if (k := len(lookups.offsets)) == 0:
            return np.full(self.n_rows, -1, np.int32)
        labels, blocks = (
            runtime.library().empty(self.n_rows, np.int32),
            ceil_div(self.n_rows, _THREADS),
        )
        launch(
            "assign_rows", None, blocks, _THREADS, *self._table, k, *map(upload, lookups), labels
        )
        return to_host(labels)

    def histograms(self, rows: Ints, owners: Ints, n_owners: int) -> Ints:
        d = self.n_columns
        counts = runtime.library().zeros((n_owners, d, N_CODES), np.int32)
        listed = upload(rows, np.int64), upload(owners, np.int32), np.int64(len(rows))
        blocks = d * ceil_div(len(rows), _COUNT_ROWS)
        launch("count_codes", None, blocks, _THREADS, *self._table, d, *listed, n_owners, counts)
        return to_host(counts)
