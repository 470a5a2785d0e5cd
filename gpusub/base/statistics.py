"""Binomial tails and coefficients in logarithms, and the trimming of extreme values."""

import math

import numpy as np
from scipy.special import bdtrc, gammaln, xlogy

from gpusub.backends.types import Floats, Ints

TINY = 1e-9  # keeps a divisor, or the argument of a logarithm, above 0
WILD_GAP = 3  # times the range of the other values, which hardly any tail leaves empty
_WILD_SHARE = 0.05  # More values than this at one end are part of the column.


def excess(count: Floats | Ints, total: Floats | Ints, share: Floats | float) -> Floats:
    """Return Chernoff's bound on -log P(Binomial(total, share) >= count)."""
    expected = np.maximum(total * np.clip(share, 1e-12, 1 - 1e-12), 1e-300)
    rest = total - count
    deviance = xlogy(count, count / expected) + xlogy(
        rest, rest / np.maximum(total - expected, 1e-300)
    )
    return np.where(count > expected, deviance, 0)


def log_choose(n: Floats | float, k: Floats | float) -> Floats:
    """Return the log of the binomial coefficient, for real arguments."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def log_tail(support: int, n_rows: int, log_volume: float) -> float:
    """Return log P(Binomial(n_rows, volume) >= support), even far into the tail."""
    volume = math.exp(min(log_volume, 0))
    if (tail := float(bdtrc(support - 1, n_rows, volume))) > 1e-290 and volume > 1e-290:
        return math.log(tail)
    # This far out, the terms of the sum fall off as a geometric series.
    first = float(log_choose(n_rows, support)) + support * log_volume
    ratio = (n_rows - support) / (support + 1) * volume / (1 - volume)
    return first + (n_rows - support) * math.log1p(-volume) - math.log1p(-ratio)


def without_wild(column: Floats) -> Floats:
    """Return a sorted column without the few extreme values beyond a wide gap at either end."""
    for _ in range(2):  # once from each end
        most = int(_WILD_SHARE * len(column))
        inner, outer = column[-1 - most : -1], column[len(column) - most :]
        rest = inner - column[most]
        beyond = np.flatnonzero((outer - inner > WILD_GAP * rest) & (rest > 0))
        column = -column[: len(column) - most + beyond[0] if len(beyond) else None][::-1]
    return column
