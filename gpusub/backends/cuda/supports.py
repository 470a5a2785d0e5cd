"""Launch code for STATPC's kernels, ``supports.cu``."""

import numpy as np

from gpusub.backends.cuda.launching import (
    ceil_div,
    empty,
    in_batches,
    launch,
    upload,
)
from gpusub.backends.portable.supports import Supports
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Floats, Ints

_PAIR_THREADS = 256  # as in supports.cu


class CudaSupports(Supports):
    """STATPC's ranking of pairs of columns on a GPU. Only the top pairs return to the host."""

    def __init__(self, points: Floats) -> None:
        self.dtype, self.n_columns = points.dtype.type, points.shape[1]
        self.columns = upload(points.T)

    def _keys(self, lower: Floats, upper: Floats, top: int) -> Ints:
        d, n = self.columns.shape

        def batch(start: int, stop: int) -> Ints:
            size = stop - start
            supports, keys = empty((size, d, d), np.int32), empty((size, top), np.uint64)
            window = (upload(lower[start:stop]), upload(upper[start:stop]))
            blocks = size * ceil_div(d, 32) ** 2
            launch(
                "count_pairs",
                self.dtype,
                blocks,
                _PAIR_THREADS,
                self.columns,
                n,
                d,
                *window,
                supports,
            )
            launch("rank_pairs", self.dtype, size, _PAIR_THREADS, supports, d, top, keys)
            return to_host(keys).astype(np.int64)

        costs = 4 * d * d + 16 * d + 8 * top, ceil_div(d, 32) ** 2
        return in_batches(batch, len(lower), *costs)
