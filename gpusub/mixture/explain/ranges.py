"""A short rule for each node of the tree, from the histograms of its rows."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.mixture.columns.bins import N_BINS, Bins, quantile_bins

_CONDITIONS = 3
_TAIL = 0.05  # of a node's rows, at each end of a column
_WORTH = 0.15  # of the other rows, which a bound has to shut out


class Ranges(NamedTuple):
    """Nodes by conditions, the most telling first. The fields are part of the saved format."""

    dims: Ints
    lower: Floats  # inclusive, or -inf
    upper: Floats  # inclusive, or inf


def node_ranges(counts: Ints, everyone: Ints, dims: Ints, bins: Bins) -> Ranges:
    """Return for each node the ranges that hold most of its rows and the fewest others.

    ``counts`` is nodes by ``dims`` by codes, and ``everyone`` the same for all rows. A category
    has a range only where that is one level.
    """
    first, last = ends = quantile_bins(counts, _TAIL, 1 - _TAIL)
    others, codes = (everyone - counts)[..., :N_BINS], np.arange(N_BINS)
    beyond = codes < first[..., None], codes > last[..., None]
    shut_out = np.array([(others * each).sum(axis=2) for each in beyond])
    shut_out = shut_out / others.sum(axis=2).clip(min=1) * counts[..., :N_BINS].any(axis=2)
    shut_out = np.where(bins.is_category[dims], shut_out.mean(axis=0) * (first == last), shut_out)
    shut_out *= shut_out >= _WORTH
    bounds = np.where(shut_out > 0, bins.values[dims, ends], [[[-np.inf]], [[np.inf]]])
    best = np.argsort(-shut_out.sum(axis=0), axis=1, kind="stable")[:, :_CONDITIONS]
    return Ranges(dims[best], *np.take_along_axis(bounds, best[None], axis=2))
