"""The binomial and Kolmogorov–Smirnov tests that define a cluster (sections 3.2 and 3.3)."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import smirnovi

from gpusub.backends.types import Bools, Box, Floats, Ints
from gpusub.base.statistics import log_choose, log_tail
from gpusub.statpc.paper.domain import Domain

CORRECTIONS = ("bonferroni", "fdr")


class Levels(NamedTuple):
    """The paper's three significance levels, and the correction for multiple testing."""

    alpha_0: float
    alpha_k: float
    alpha_h: float
    correction: str = "bonferroni"
    min_share: float = 0.0  # of the rows, that a cluster has to hold

    def log_level(self, n_columns: int, n_dims: int, n_found: int = 1) -> float:
        """Return the log of ``alpha_0`` corrected for the number of subspaces (definition 1).

        With "fdr", it is the level of the ``n_found``-th best subspace with ``n_dims`` columns.
        """
        subspaces = float(log_choose(n_columns, n_dims))
        credit = min(math.log(n_found), subspaces) if self.correction == "fdr" else 0
        return math.log(self.alpha_0) - subspaces + credit


def log_p_of(box: Box, support: int, n_rows: int, domain: Domain) -> float:
    """Return the log p-value of a scaled box's support under the uniform distribution."""
    return log_tail(support, n_rows, float(np.log(domain.shares(box)).sum()))


def significant(
    log_p: Sequence[float], subspaces: Sequence[Ints], n_columns: int, levels: Levels
) -> Bools:
    """Return whether each box is significant after the correction (definition 1).

    With "fdr", the subspaces of each size are one family in the step-up procedure of Benjamini and
    Hochberg (1995). A subspace has the p-value of its best box, or 1 if it has none.
    """
    families: dict[int, dict[bytes, float]] = defaultdict(dict)
    for own, dims in zip(log_p, subspaces, strict=True):
        family, key = families[len(dims)], dims.astype(np.int64).tobytes()
        family[key] = min(own, family.get(key, 0))
    limits = {}
    for n_dims, family in families.items():
        steps = [levels.log_level(n_columns, n_dims, i + 1) for i in range(len(family))]
        passed = np.compress(np.sort([*family.values()]) <= steps, steps)
        limits[n_dims] = passed.max(initial=steps[0])
    return np.array(log_p) <= np.array([limits[len(dims)] for dims in subspaces])


@cache
def ks_critical(n: int, alpha: float) -> float:
    """Return the two-sided critical value of the Kolmogorov–Smirnov statistic.

    Both one-sided limits are almost never passed at once, so each takes half of ``alpha``. Past
    1,000 rows that is slow to compute, and its expansion in 1 / sqrt(n) is as good.
    """
    if n > 1000:
        return math.sqrt(-math.log(alpha / 2) / (2 * n)) - 1 / (6 * n)
    return float(smirnovi(n, alpha / 2)) if n else math.inf


def relevant(members: Floats, dims: Ints, domain: Domain, alpha_k: float) -> Bools:
    """Return whether each column is relevant, by a Kolmogorov–Smirnov test (definition 2).

    ``members`` has a box's rows in the columns ``dims``. The null hypothesis is uniform.
    """
    ordered = np.sort(np.ascontiguousarray(members.T), axis=1)
    known = np.count_nonzero(ordered == ordered, axis=1)
    step = 1 / np.maximum(known, 1)
    ordered -= np.arange(len(members)) * step[:, None]
    above, below = (pick.reduce(ordered, axis=1, initial=np.nan) for pick in (np.fmax, np.fmin))
    gaps = np.fmax(above, step - below) - domain.resolution[dims] / 2
    return np.asarray(gaps > [ks_critical(n, alpha_k) for n in known.tolist()])
