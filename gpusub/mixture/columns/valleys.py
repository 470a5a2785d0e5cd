"""Whether a histogram has two peaks with nearly empty space between them."""

import math

import numpy as np

from gpusub.backends.types import Bools, Floats, Ints
from gpusub.base.statistics import excess
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.sample import Sample

N_CELLS = 24  # of a range: two blobs 7 standard deviations apart leave a few of them low
_CONTRAST = 4  # Two normal curves reach it at 4.1 standard deviations.
_MOST_IN_A_BIN = 3 / N_BINS  # Bins are made so that only a tied value passes two thirds of this.


def has_valley(counts: Floats | Ints, significance: float) -> Bools:
    """For each histogram of even cells, whether three of them are far below a peak on each side."""
    below = np.pad(counts, [(0, 0), (1, 0)]).cumsum(axis=1)
    windows = below[:, 3:] - below[:, :-3]
    left = np.maximum.accumulate(windows, axis=1)
    right = np.maximum.accumulate(windows[:, ::-1], axis=1)[:, ::-1]
    peak = np.minimum(left, right)
    is_sure = excess(peak, peak + windows, 1 / 2) > math.log(windows.size / significance)
    return np.asarray((is_sure & (peak >= _CONTRAST * windows)).any(axis=1))


def columns_with_valleys(sample: Sample, significance: float) -> Ints:
    """Those in which rows fall apart. A tied value, such as a cap or a zero, is no peak."""
    dims = np.flatnonzero(sample.bins.varies & ~sample.bins.is_category)
    counts = sample.marginal[dims, 1 : N_BINS - 1].clip(max=_MOST_IN_A_BIN * sample.n_rows + 1)
    below, borders = (
        np.pad(counts, [(0, 0), (1, 0)]).cumsum(axis=1),
        sample.bins.borders[dims, 1:-1],
    )
    grid = np.linspace(0, 1, N_CELLS + 1)
    cells = np.diff([np.interp(grid, *each) for each in zip(borders, below, strict=True)] or [grid])
    # A peak must hold more than one bin can.
    cells = cells + _MOST_IN_A_BIN * sample.n_rows / (3 * (_CONTRAST - 1))
    return dims[has_valley(cells, significance)[: len(dims)]]
