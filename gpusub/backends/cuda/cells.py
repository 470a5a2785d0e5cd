"""Launch code for CASH's kernel, ``cells.cu``."""

import numpy as np

from gpusub.backends.cuda.launching import (
    empty,
    in_batches,
    launch_over,
    upload,
)
from gpusub.backends.portable.cells import Cells
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Floats, Ints

_CELL_THREADS = 128  # as in cells.cu


class CudaCells(Cells):
    """Counting of the points in CASH's cells on a GPU, with one host wait for each batch."""

    def count(self, cells: Floats, margin: float) -> Ints:
        points = self.columns, self.columns.shape[1], len(cells) - 1, np.float32(margin)

        def batch(start: int, stop: int) -> Ints:
            size = stop - start
            counts = empty(size, np.int32)
            arguments = *points, upload(cells[:, start:stop]), size, counts
            launch_over("count_cells", None, 32 * size, _CELL_THREADS, *arguments)
            return to_host(counts)

        return in_batches(batch, cells.shape[1], 4 * len(cells) + 4).astype(np.int64)
