"""Launches the kernels for flats, ``near_flats.cu`` and ``likeliest.cu``."""

from typing import Any

import numpy as np

from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.launching import ceil_div, launch, one_each, upload
from gpusub.backends.portable.likeliest import Quadrics
from gpusub.backends.portable.near_flats import N_BANDS, NearFlats, split_keys
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array, Floats, Ints

_FLAG_THREADS, _FLAG_ROWS, _TRIPLE_THREADS, _KEY_BIAS = 128, 1024, 128, 1 << 62  # near_flats.cu
_FLAT_THREADS = 256  # likeliest.cu


class CudaNearFlats(NearFlats):
    """Points on a GPU. Each count is one launch."""

    def __init__(self, columns: Floats) -> None:
        self.columns, (self.n_columns, self.n_rows) = upload(columns), columns.shape

    def flags(self, origins: Floats, axes: Floats, limits: Floats) -> Ints:
        count, q, d = axes.shape
        counts = runtime.library().zeros((count, q, N_BANDS), np.int32)
        blocks = ceil_div(32 * count, _FLAG_THREADS) * ceil_div(self.n_rows, _FLAG_ROWS)
        flags = upload(origins), upload(axes), count, q, upload(limits)
        launch(
            "count_flags", None, blocks, _FLAG_THREADS, self.columns, self.n_rows, d, *flags, counts
        )
        return to_host(counts)

    def triples(self, triples: Ints, draws: Ints, limit: float) -> tuple[Ints, Ints]:
        keys = runtime.library().zeros(len(triples), np.uint64)
        blocks = len(triples) * ceil_div(len(draws), _TRIPLE_THREADS)
        tried = upload(triples, np.int32), upload(draws, np.int32), len(draws), np.float32(limit)
        launch(
            "best_triples", None, blocks, _TRIPLE_THREADS, self.columns, self.n_rows, *tried, keys
        )
        return split_keys(to_host(keys).astype(np.int64) - _KEY_BIAS)


def likeliest_flat(values: Array, dtype: Any, flats: Quadrics) -> Ints:
    """As the portable function, in one launch."""
    n, d = values.shape
    arguments = values, np.int64(n), d, len(flats.scalars), *map(upload, flats)
    return one_each("likeliest_flat", dtype, n, _FLAT_THREADS, arguments, np.int32)
