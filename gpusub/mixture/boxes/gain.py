"""The description length that a box saves against independent columns."""

import math

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.components import NAT, Component, column_cost


def gain_over_independence(box: Component, marginal: Ints, scores: Ints) -> float:
    """Return the description length, in nats, that a box saves against independent columns.

    ``marginal`` has the rows' histograms, and ``scores`` their scores under the box. A box also
    changes each of its columns' marginal distributions, which their histograms describe at no cost.
    That gain is subtracted, which leaves the evidence that the columns are dependent.
    """
    (dims, tables, offset), n, size = box, len(scores), np.count_nonzero(scores > 0)
    if not 0 < size < n:
        return 0.0
    counts, share = marginal[dims, :N_BINS], size / n
    ratios, scale = np.exp(tables), np.ones((len(dims), 1))
    for _ in range(4):  # Find the background that, with the box, gives each histogram.
        mixed = 1 - share + share * ratios / scale
        background = counts / mixed
        total = background.sum(axis=1, keepdims=True)
        scale = (background * ratios).sum(axis=1, keepdims=True) / total
    known = counts.sum(axis=1, keepdims=True)
    alone = (counts * np.log(mixed * total / known)).sum(axis=1)
    cost = column_cost(size, len(marginal))
    shift = math.log(size / (n - size)) - offset - np.log(scale).sum()
    joint = np.logaddexp(0, scores / NAT + shift).sum() + n * math.log1p(-share)
    return float(joint - alone.sum() - len(dims) * cost - math.log(n))
