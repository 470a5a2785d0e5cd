"""Histograms of pairs of columns: vector lanes find the rows' cells, and one loop counts them."""

import numpy as np

from gpusub.backends.cpu.compiling import kernel
from gpusub.backends.portable.codes import PAIR_BINS, Bytes
from gpusub.backends.types import Ints

_CHUNK = 2048  # rows whose cells stay in the first-level cache beside the histogram


@kernel
def count_pairs(columns: Bytes, pairs: Ints, counts: Ints) -> None:
    """Add each pair's histogram to its row of ``counts``."""
    cells = np.empty(_CHUNK, np.uint16)
    for pair, own in enumerate(counts):
        for start in range(0, columns.shape[1], _CHUNK):
            first = columns[pairs[pair, 0], start : start + _CHUNK]
            second = columns[pairs[pair, 1], start : start + _CHUNK]
            for i in range(len(first)):
                cells[i] = (first[i] >> 1) * PAIR_BINS + (second[i] >> 1)
            for i in range(len(first)):
                own[cells[i]] += 1
