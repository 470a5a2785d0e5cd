"""Tail bounds and counts, in logarithms."""

import numpy as np
from scipy.special import gammaln, xlogy

from gpusub._types import Floats, Ints


def excess(count: Floats | Ints, total: Floats | Ints, share: Floats | float) -> Floats:
    """Chernoff's bound on -log P(at least ``count`` of ``total``), each with chance ``share``."""
    expected = np.maximum(total * np.clip(share, 1e-12, 1 - 1e-12), 1e-300)
    rest = total - count
    deviance = xlogy(count, count / expected) + xlogy(
        rest, rest / np.maximum(total - expected, 1e-300)
    )
    return np.where(count > expected, deviance, 0)


def log_choose(n: Floats | float, k: Floats | float) -> Floats:
    """The log of the binomial coefficient, for real arguments."""
    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
