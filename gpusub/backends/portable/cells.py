"""CASH's kernel: the most points that one hyperplane of each cell could hold.

A cell is a set of unit normals, all within some radius of its central one. Over the cell, a point
p's distance ``normal @ p`` stays within ``radius * |p|`` of its value at the centre. So each point
allows an interval of distances, and the cell's count is the most intervals that share a bin
(interval stabbing; Zhang, Peng, Xu and Kneip, arXiv 2304.05156).
"""

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Floats, Ints

N_BINS = 1024  # of the distances from -1 to 1. The end bins take all beyond.
MIDDLE, LAST_BIN = N_BINS // 2, N_BINS - 2  # One is spare, for intervals to end before it.


def in_bins(points: Floats) -> Floats:
    """Return the kernel's columns for some host points: their coordinates and length, in bins."""
    return np.ascontiguousarray(MIDDLE * np.c_[points, np.linalg.norm(points, axis=1)].T, "float32")


class Cells:
    """CASH's counting kernel over fixed points, given by ``in_bins`` as d + 1 by n."""

    def __init__(self, columns: Array) -> None:
        self.columns = columns

    def count(self, cells: Floats, margin: float) -> Ints:
        """Return each cell's count, where a hyperplane holds the points within ``margin`` bins.

        ``cells`` is float32, d + 1 by cells: each one's central normal, and then its radius. Every
        back end rounds each step as this one does.
        """
        xp, columns, counts = array_namespace(self.columns), self.columns, [np.zeros(0, np.int64)]
        for part in blocks(cells.shape[1], 8 * columns.shape[1]):
            own, along = asarray_like(cells[:, part, None], columns), MIDDLE
            for j in range(len(cells) - 1):
                along = along + own[j, ...] * columns[j, :]
            slack = own[-1, ...] * columns[-1, :] + margin
            first, last = (
                xp.astype(xp.clip(end, 0, LAST_BIN), xp.int16)
                for end in (along - slack, along + slack)
            )
            # Even events open an interval, and odd ones close it.
            events = xp.sort(xp.concat([2 * first, 2 * last + 1], axis=1), axis=1)
            counts.append(to_host(xp.max(xp.cumulative_sum(1 - 2 * (events & 1), axis=1), axis=1)))
        return np.concatenate(counts)
