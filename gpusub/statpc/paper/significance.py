"""The binomial and Kolmogorov–Smirnov tests that define a cluster (sections 3.2 and 3.3)."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import smirnovi

from gpusub.backends.types import Bools, Box, Floats, Ints
from gpusub.base.statistics import log_choose, log_tail
from gpusub.statpc.paper.domain import Domain


class Levels(NamedTuple):
    """The paper's three significance levels."""

    alpha_0: float
    alpha_k: float
    alpha_h: float


def is_significant(box: Box, support: int, n_rows: int, domain: Domain, alpha_0: float) -> bool:
    """Definition 1, with the Bonferroni correction for all subspaces of the box's size."""
    level = math.log(alpha_0) - float(log_choose(len(domain.dims), len(box.dims)))
    return log_tail(support, n_rows, float(np.log(domain.shares(box)).sum())) <= level


@cache
def ks_critical(n: int, alpha: float) -> float:
    """The two-sided critical value of the Kolmogorov–Smirnov statistic.

    Both one-sided limits are almost never passed at once, so each takes half of ``alpha``. Past
    1,000 rows that is slow to compute, and its expansion in 1 / sqrt(n) is as good.
    """
    if n > 1000:
        return math.sqrt(-math.log(alpha / 2) / (2 * n)) - 1 / (6 * n)
    return float(smirnovi(n, alpha / 2)) if n else math.inf


def relevant(members: Floats, dims: Ints, domain: Domain, alpha_k: float) -> Bools:
    """Definition 2: whether the members are not uniform, in each of some columns."""
    ordered, half = np.sort(members[:, dims], axis=0), domain.resolution[dims] / 2
    known = np.count_nonzero(ordered == ordered, axis=0)
    rank = np.arange(len(ordered))[:, None] / np.maximum(known, 1)
    gaps = np.fmax(rank + 1 / np.maximum(known, 1) - (ordered + half), ordered - half - rank)
    critical = [ks_critical(n, alpha_k) for n in known.tolist()]
    return np.asarray(np.fmax.reduce(gaps, axis=0, initial=0) > critical)
