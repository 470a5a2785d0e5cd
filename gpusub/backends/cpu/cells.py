"""CASH's cell counting, with vector lanes across points."""

import numpy as np

from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.cells import Cells
from gpusub.backends.types import Floats, Ints

_CHUNK = 512  # points whose columns stay in the first-level cache while many cells pass


class CpuCells(Cells):
    """The cell kernel over points stored column by column."""

    def __init__(self, points: Floats, threads: Threads) -> None:
        n, d = points.shape
        # Whole vectors: the last few points would take as long as the 64 before. NaN is in no cell.
        self.columns = np.full((d, -(-n // 16) * 16), np.nan, points.dtype)
        self.columns[:, :n] = points.T
        self.threads = threads

    def count(self, angles: Floats, bands: Floats) -> Ints:
        angles, bands = np.ascontiguousarray(angles), np.ascontiguousarray(bands)
        counts = np.zeros(bands.shape[:2], dtype=np.int64)
        self.threads.map(
            lambda a, b: _count(self.columns, angles[a:b], bands[a:b], counts[a:b]),
            len(counts),
            2 * self.columns.size,
        )
        return counts


@kernel
def _count(columns: Floats, angles: Floats, bands: Floats, counts: Ints) -> None:
    d, n = columns.shape
    # The least is kept negated, which makes both bounds the same computation.
    greatest, least_negated = np.empty(_CHUNK, columns.dtype), np.empty(_CHUNK, columns.dtype)
    for first in range(0, n, _CHUNK):
        start, size = np.uint64(first), np.uint64(min(_CHUNK, n - first))
        for cell in range(len(counts)):
            for r in range(size):
                greatest[r] = columns[d - 1, start + r]
                least_negated[r] = -greatest[r]
            for i in range(d - 2, -1, -1):
                cos0, sin0 = angles[cell, i, 0], angles[cell, i, 1]
                cos1, sin1 = angles[cell, i, 2], angles[cell, i, 3]
                for r in range(size):
                    p = columns[i, start + r]
                    greatest[r] = _greatest(p, greatest[r], cos0, sin0, cos1, sin1)
                    least_negated[r] = _greatest(-p, least_negated[r], cos0, sin0, cos1, sin1)
            for band in range(bands.shape[1]):
                lower, upper = bands[cell, band, 0], bands[cell, band, 1]
                count = np.int32(0)
                for r in range(size):
                    count = np.int32(
                        count + ((greatest[r] >= lower) & (-least_negated[r] <= upper))
                    )
                counts[cell, band] += count


@inline
def _greatest(p: float, q: float, cos0: float, sin0: float, cos1: float, sin1: float) -> float:
    first, last = p * cos0 + q * sin0, p * cos1 + q * sin1
    at_ends, peak = first if first > last else last, np.sqrt(p * p + q * q)
    return peak if (q * cos0 >= p * sin0) & (q * cos1 <= p * sin1) else at_ends
