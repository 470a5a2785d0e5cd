"""Launches CASH's kernel, ``cells.cu``."""

import numpy as np

from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.launching import ceil_div, in_batches, launch, upload
from gpusub.backends.portable.cells import Cells
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Floats, Ints

_CELL_THREADS, _CELLS = 128, 8  # as in cells.cu


class CudaCells(Cells):
    """The cell kernel on a GPU. The host waits once for each batch."""

    def __init__(self, points: Floats) -> None:
        self.dtype = points.dtype.type
        self.columns = upload(points.T)

    def count(self, angles: Floats, bands: Floats) -> Ints:
        cupy, (d, n), (n_cells, n_bands, _) = runtime.library(), self.columns.shape, bands.shape

        def batch(start: int, stop: int) -> Ints:
            counts = cupy.zeros((stop - start, n_bands), np.int32)
            there = (upload(each[start:stop]) for each in (angles, bands))
            blocks = ceil_div(stop - start, _CELLS) * ceil_div(n, _CELL_THREADS)
            arguments = (self.columns, n, d, *there, stop - start, n_bands, counts)
            launch("count_cells", self.dtype, blocks, _CELL_THREADS, *arguments)
            return to_host(counts).astype(np.int64)

        parts = in_batches(batch, n_cells, 32 * d + 20 * n_bands, ceil_div(n, _CELL_THREADS))
        return np.concatenate([np.zeros((0, n_bands), dtype=np.int64), *parts])
