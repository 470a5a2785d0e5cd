"""Bounds for a cluster that touches its neighbours, when no ``width`` says how wide it is.

One estimated width cannot suit every column of every cluster. So each interval in turn moves to
where the box is most surprising, as long as it stays within the paper's widest box.
"""

import math
from typing import NamedTuple

import numpy as np

from gpusub._types import Box, Floats, Ints
from gpusub.sepc.chance import Marginals

_SWEEPS = 4
# Surprise is rows times log lift. With the plain product, a box sheds each row that is not
# typical in every column; this power of the rows keeps a cluster's ordinary members.
_ROW_POWER = 1.4


class _Cuts(NamedTuple):
    """A column's bins, and the runs of bins that are narrow enough to be an interval."""

    least: Floats
    greatest: Floats
    first: Ints
    last: Ints
    log_share: Floats


class Ascent:
    """Coordinate ascent on the surprise of a box."""

    def __init__(self, marginals: Marginals, width: Floats) -> None:
        self.width = width
        self.cuts = {
            j: cuts
            for j in np.flatnonzero((width > 0) & (marginals.n_known > 0)).tolist()
            if len((cuts := _cuts(marginals, j, 2 * width[j])).first)
        }

    def climb(self, lead: Box, sample: Floats, marginals: Marginals, n_rows: float) -> Box:
        """A local best near ``lead``. ``n_rows`` is the table's size at the sample's rate."""
        n, d = sample.shape
        lower, upper, log_shares = np.full(d, -np.inf), np.full(d, np.inf), np.zeros(d)
        lower[lead.dims], upper[lead.dims] = lead.lower, lead.upper
        log_shares[lead.dims] = np.log(marginals.shares(lead).clip(1e-12))
        columns = np.ascontiguousarray(sample.T)
        outside = np.zeros((d, n), dtype=bool)
        outside[lead.dims] = ~lead.inside(sample).T
        misses = outside.sum(axis=0)
        column_cost = math.log(20 * d)

        for _ in range(_SWEEPS):
            before = misses.copy()
            for j, cuts in self.cuts.items():
                misses -= outside[j]
                values = np.sort(columns[j, misses == 0])
                counts = values.searchsorted(cuts.greatest, "right")[cuts.last]
                counts = counts - values.searchsorted(cuts.least)[cuts.first]
                # The last choice is to leave the column free.
                counts = np.append(counts, len(values)).clip(1)
                lift = np.log(counts / n_rows) - (log_shares.sum() - log_shares[j]) - 1
                lift[:-1] -= cuts.log_share + column_cost / counts[:-1]
                best = int(np.argmax(counts**_ROW_POWER * lift))
                if best == len(cuts.first):
                    lower[j], upper[j], log_shares[j], outside[j] = -np.inf, np.inf, 0, False
                else:
                    lower[j], upper[j] = (
                        cuts.least[cuts.first[best]],
                        cuts.greatest[cuts.last[best]],
                    )
                    log_shares[j] = cuts.log_share[best]
                    outside[j] = ~((columns[j] >= lower[j]) & (columns[j] <= upper[j]))
                misses += outside[j]
            if np.array_equal(before == 0, misses == 0):
                break
        return Box(np.arange(d), lower, upper).only(np.isfinite(lower))


def ascent_at(marginals: Marginals, width: Floats) -> Ascent:
    """The ascent at a width, which the rounds of a search share."""
    if (last := marginals.ascent) is None or not np.array_equal(last.width, width):
        last = marginals.ascent = Ascent(marginals, width)
    return last


def _cuts(marginals: Marginals, j: int, longest: float) -> _Cuts:
    column = marginals.sorted[j, : marginals.n_known[j]]
    # Quantiles resolve the bulk of a column, and even steps its tails.
    quantiles = np.arange(32) * len(column) // 32
    steps = column.searchsorted(np.linspace(column[0], column[-1], 16)).clip(max=len(column) - 1)
    least = np.unique(column[np.append(quantiles, steps)])
    starts = np.append(column.searchsorted(least), len(column))
    greatest = column[starts[1:] - 1]
    first, last = np.triu_indices(len(least))
    narrow = greatest[last] - least[first] <= longest
    first, last = first[narrow], last[narrow]
    share = (starts[last + 1] - starts[first]) / marginals.sorted.shape[1]
    return _Cuts(least, greatest, first, last, np.log(share))
