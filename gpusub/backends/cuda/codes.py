"""Launch code for the mixture's kernels, ``codes.cu`` and ``pairs.cu``."""

from typing import Any

import numpy as np

from gpusub.backends.cuda.launching import (
    ceil_div,
    empty,
    in_batches,
    launch,
    one_each,
    upload,
    zeros,
)
from gpusub.backends.cuda.points import CudaPoints, place
from gpusub.backends.portable.codes import N_CODES, PAIR_BINS, Bytes, Codes, Lookups, Words
from gpusub.backends.portable.points import Coordinates
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array, Floats, Ints

_THREADS, _COUNT_ROWS = 256, 16384  # as in codes.cu and pairs.cu


def encode(values: Array, dtype: Any, dims: Ints, edges: Floats) -> "CudaCodes":
    """Replace the values of the columns ``dims`` by their bin codes, on the GPU."""
    (n, pitch), d = values.shape, len(dims)
    columns, blocks = empty((d, n), np.uint8), ceil_div(n, 32) * ceil_div(d, 32)
    table = values, np.int64(n), pitch, upload(dims, np.int32)
    launch("encode_cells", dtype, blocks, _THREADS, *table, d, upload(edges), columns)
    return CudaCodes(columns)


class CudaCodes(Codes):
    """A table of bin codes on a GPU, in column-major order."""

    def __init__(self, columns: Array) -> None:
        self.columns = columns
        self.n_columns, self.n_rows = columns.shape
        self._table = columns, np.int64(self.n_rows)

    def fetch(self) -> Bytes:
        return np.ascontiguousarray(to_host(self.columns).T)

    def points(self, coordinates: Coordinates) -> CudaPoints:
        return place(self.columns, coordinates)

    def pair_histograms(self, pairs: Ints) -> Ints:
        def batch(start: int, stop: int) -> Ints:
            counts = empty((stop - start, PAIR_BINS, PAIR_BINS), np.int32)
            arguments = *self._table, upload(pairs[start:stop]), counts
            launch("pair_histograms", None, stop - start, _THREADS, *arguments)
            return to_host(counts)

        return in_batches(batch, len(pairs), 4 * PAIR_BINS**2)

    def scores(self, lookups: Lookups) -> Ints:
        def batch(start: int, stop: int) -> Ints:
            k, some = stop - start, map(upload, lookups.only(start, stop)[:4])
            scores = empty((k, self.n_rows), np.int32)
            blocks = k * ceil_div(self.n_rows, _THREADS)
            launch("score_rows", None, blocks, _THREADS, *self._table, k, *some, scores)
            return to_host(scores)

        return in_batches(
            batch, len(lookups.offsets), 4 * self.n_rows + 4096, self.n_rows // _THREADS + 1
        )

    def assign(self, lookups: Lookups) -> Ints:
        if (k := len(lookups.offsets)) == 0:
            return np.full(self.n_rows, -1, np.int32)
        arguments = *self._table, k, *map(upload, lookups)
        return one_each("assign_rows", None, self.n_rows, _THREADS, arguments, np.int32)

    def claims(self, lookups: Lookups) -> tuple[Words, Ints]:
        k, d, n_words = len(lookups.offsets), self.n_columns, 2 * ceil_div(self.n_rows, 64)
        # One array for both results, so that the host waits once.
        claims = empty((k, pitch := n_words + d * N_CODES), np.uint32)
        result, blocks = (n_words, np.int64(pitch), claims), k * ceil_div(self.n_rows, _THREADS)
        model = k, *map(upload, lookups[:4])
        launch("claim_rows", None, blocks, _THREADS, *self._table, *model, *result)
        launch("count_claims", None, k * d, _THREADS, *self._table, d, *result)
        bits, counts = np.split(to_host(claims), [n_words], axis=1)
        return bits.copy().view(np.uint64), counts.astype(np.int32).reshape(k, d, N_CODES)

    def histograms(self, rows: Ints, owners: Ints, n_owners: int) -> Ints:
        d = self.n_columns
        counts = zeros((n_owners, d, N_CODES), np.int32)
        listed = upload(rows, np.int64), upload(owners, np.int32), np.int64(len(rows))
        blocks = d * ceil_div(len(rows), _COUNT_ROWS)
        launch("count_codes", None, blocks, _THREADS, *self._table, d, *listed, n_owners, counts)
        return to_host(counts)
