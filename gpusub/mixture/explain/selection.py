"""Forward selection of the few ranges of bins that pick out a cluster with the highest F1."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Bools, Floats, Ints
from gpusub.base.rules import MOST_CONDITIONS, WORTH
from gpusub.mixture.columns.bins import N_BINS, cumulative
from gpusub.mixture.columns.sample import Sample

_MOST_LEVELS = 8  # in one condition, as many as fit on a line


class BinRange(NamedTuple):
    """The bins of one column that a rule lets pass."""

    dim: int
    bins: Ints
    # The rule's F1 if the range began at each bin's lower edge, and if it ended there.
    by_lower: Floats
    by_upper: Floats


def select_ranges(sample: Sample, is_member: Bools, dims: Ints) -> list[BinRange]:
    """Add ranges in some columns while they raise a rule's F1, and then choose each one again."""
    rule, size = dict[int, BinRange](), max(is_member.sum(), 1)

    def add_best() -> bool:
        rows, free = np.arange(sample.n_rows), dims[[j not in rule for j in dims]]
        for j, each in rule.items():
            rows = rows[np.isin(sample.codes[rows, j], each.bins)]
        hits, counts = sample.histograms([rows[is_member[rows]], rows])
        best = _best_range(sample, free, hits[free, :N_BINS], counts[free, :N_BINS], size)
        if rule and best.by_lower.max() <= 2 * hits[0].sum() / (len(rows) + size) + WORTH:
            return False
        rule[best.dim] = best
        return True

    while len(rule) < min(MOST_CONDITIONS, len(dims)) and add_best():
        pass
    for j in list(rule):
        del rule[j]
        add_best()
    return [rule[j] for j in dims if j in rule]


def _best_range(sample: Sample, dims: Ints, hits: Ints, counts: Ints, size: int) -> BinRange:
    """Return the range with the highest F1, from histograms of the members and of all rows.

    A category's levels are sorted by their purity, so that its best set is a range too.
    """
    order = np.tile(np.arange(N_BINS), (len(dims), 1))
    for i in np.flatnonzero(sample.bins.is_category[dims]):
        hits[i, sample.bins.of_levels(dims[i])[0]] = 0  # It stands for all rare levels.
        hits[i, hits[i] <= WORTH * size] = 0
        order[i] = np.argsort(-hits[i] / counts[i].clip(min=1), kind="stable")
        hits[i], counts[i] = hits[i, order[i]], counts[i, order[i]]
        hits[i, _MOST_LEVELS:] = 0
    below = cumulative(np.array([hits, counts])).astype(np.float32)
    inside = below[..., None, :] - below[..., None]  # by column, first bin and end
    scores = 2 * inside[0] / (np.abs(inside[1]) + np.float32(size))
    i, a, b = np.unravel_index(scores.argmax(), scores.shape)
    return BinRange(int(dims[i]), order[i, a:b], scores[i, :, b], scores[i, a])
