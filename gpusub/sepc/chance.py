"""Could independent columns, each with its own distribution, have filled a box by chance?"""

import math
from typing import Any

import numpy as np

from gpusub._statistics import log_choose
from gpusub._types import Box, Floats


class Marginals:
    """Each column's own distribution, from a sample of the whole table."""

    def __init__(self, extent: Box, n_rows: int, sample: Floats) -> None:
        self.sample = sample = sample.astype(np.float64, copy=False)
        self.sorted = np.sort(np.ascontiguousarray(sample.T), axis=1)
        self.extent, self.n_rows = extent, n_rows
        self.on_workers: Any = None  # a handle on an equal object, if the table is on Dask
        self.ascent: Any = None  # the last that was asked for
        # By column and length. Searches at several widths, and restarts, ask for the same ones.
        self.peaks: dict[tuple[int, float], list[tuple[float, float]]] = {}
        self.n_known = np.count_nonzero(sample == sample, axis=0)
        gaps = np.diff(self.sorted, axis=1)
        step = np.min(gaps, axis=1, where=gaps > 0, initial=np.inf)
        # The step between neighbouring values: 1 for counts, and next to 0 for real numbers.
        self.resolution = np.where(np.isfinite(step), step, 0)

    def shares(self, box: Box) -> Floats:
        """For each interval of ``box``, the share of the table's rows that meet it."""
        counts = np.array(
            [
                self.sorted[j].searchsorted(upper, "right") - self.sorted[j].searchsorted(lower)
                for j, lower, upper in zip(*box, strict=True)
            ],
            dtype=float,
        )
        n = self.sorted.shape[1]
        if n < self.n_rows:  # An underestimate would pass for evidence.
            counts += 2 * np.sqrt(counts * (1 - counts / n)) + 1
        return np.minimum(counts / n, 1)


def surprise(count: int, shares: Floats, n_rows: float) -> float:
    """A lower bound on -log P(at least ``count`` rows in the box), were each column shuffled.

    For any t, P(X >= c) <= E[C(X, t)] / C(c, t), and with m_j rows in column j's interval
    E[C(X, t)] = C(n, t) * prod(C(m_j, t) / C(n, t)).
    """
    if count < 1:
        return 0.0
    t = np.ceil(count * np.linspace(1 / 16, 1, 16))
    in_column = np.maximum(shares * n_rows, count)[:, None]
    any_rows = log_choose(n_rows, t)
    moment = any_rows + (log_choose(in_column, t) - any_rows).sum(axis=0)
    return max(0.0, float((log_choose(count, t) - moment).max()))


def evidence(
    box: Box, sample: Floats, marginals: Marginals, n_rows: float, *, fitted: bool
) -> float:
    """The surprise of the rows of ``sample`` in a box, beyond what searching for it explains.

    ``n_rows`` is the size of the whole table at the sample's rate. A box whose bounds were
    ``fitted`` to its rows pays for them, and is also tried without its tails, which dilute it.
    """
    members = sample[box.holds(sample)][:, box.dims]
    if len(members) == 0 or not fitted:
        return surprise(len(members), marginals.shares(box), n_rows)
    ordered = np.sort(members, axis=0)
    best = 0.0
    for cut in {0, len(members) // 100, len(members) // 25}:
        lower, upper = ordered[cut], ordered[-1 - cut]
        count = int(((members >= lower) & (members <= upper)).all(axis=1).sum())
        best = max(best, surprise(count, marginals.shares(Box(box.dims, lower, upper)), n_rows))
    return best - search_cost(len(box.dims), sample.shape[1], len(members), n_rows)


def search_cost(n_dims: int, n_columns: int, size: int, n_rows: float) -> float:
    """The log of the number of boxes of this shape that a search could have chosen."""
    # Which columns, where each interval starts, and how many rows.
    return float(log_choose(n_columns, n_dims)) + n_dims * math.log(n_rows) + math.log(size)
