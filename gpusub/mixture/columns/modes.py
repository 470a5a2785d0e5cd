"""A test for multimodal columns, at several scales."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpusub.backends.types import Ints
from gpusub.base.statistics import TINY, excess
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.sample import Sample

_WINDOWS = 4, 8, 16  # bins
_CONTRAST = 1.5  # Two normal curves reach it at three standard deviations.


def multimodal_columns(sample: Sample, significance: float) -> Ints:
    """Return the columns with a window of bins that is much sparser than one on each side.

    A tied value, such as a cap or a zero, does not count as a mode.
    """
    dims = np.flatnonzero(sample.bins.varies & ~sample.bins.is_category)
    by_bin = sample.marginal[dims, 1 : N_BINS - 1]
    below = np.pad(by_bin, [(0, 0), (1, 0)]).cumsum(axis=1)
    borders, has_valley = sample.bins.borders[dims, 1:-1], np.zeros(len(dims), bool)
    # In a long tail the borders skip some bins, whose own edges give their lengths.
    edges = sample.bins.edges[dims, : N_BINS - 1].clip(
        *sample.bins.values[dims][:, [0, -1]].T[..., None]
    )
    edges = edges * (np.ptp(borders, axis=1) / np.ptp(edges, axis=1).clip(min=TINY**2))[:, None]
    for size in _WINDOWS:
        counts, lengths, spans = (x[:, size:] - x[:, :-size] for x in (below, borders, edges))
        # A peak counts without its fullest bin, and without what chance may have added.
        rest = counts - sliding_window_view(by_bin, size, axis=1).max(axis=2)
        peaks = (rest - np.sqrt(rest)) / (np.maximum(lengths, spans) + TINY)
        left, right = (np.maximum.accumulate(peaks[:, ::way], axis=1)[:, ::way] for way in (1, -1))
        expected = np.minimum(left, right) * lengths / _CONTRAST
        evidence = excess(sample.n_rows - counts, sample.n_rows, 1 - expected / (sample.n_rows + 1))
        has_valley |= evidence.max(axis=1, initial=0) > math.log((counts.size + 1) / significance)
    return dims[has_valley]
