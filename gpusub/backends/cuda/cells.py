"""Launch code for CASH's kernel, ``cells.cu``."""

import numpy as np

from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.launching import ceil_div, in_batches, launch, upload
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
            counts = runtime.library().empty(size, np.int32)
            arguments = *points, upload(cells[:, start:stop]), size, counts
            launch(
                "count_cells", None, ceil_div(32 * size, _CELL_THREADS), _CELL_THREADS, *arguments
            )
            return to_host(counts)

        parts = in_batches(batch, cells.shape[1], 4 * len(cells) + 4)
        return np.concatenate([np.zeros(0, dtype=np.int64), *parts])
