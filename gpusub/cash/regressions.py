"""A mixture of linear regressions of one column, fitted by EM and chosen by description length."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import entr, logsumexp

from gpusub.backends.types import Bools, Floats
from gpusub.base.statistics import TINY
from gpusub.tables.sampling import even_ranks

_STARTS, _START_ROWS = 16, 2048  # each through a few drawn rows for each regression
# Of the responsibilities' entropy, which counts toward the length as in the ICL (Biernacki, Celeux
# and Govaert 2000). With none a slight curve is cut in two; with all, crossing lines become one.
_ENTROPY_SHARE = 0.3
_STEPS = 25  # of EM from each start. The best start gets four times as many more.


class Regressions(NamedTuple):
    """A fitted mixture of linear regressions. The arrays have one entry for each regression."""

    coefficients: Floats  # 0 for a predictor that is left out
    errors: Floats  # the coefficients' standard errors
    deviations: Floats  # of the residuals
    weights: Floats  # by row: the probability that it belongs
    length: Floats  # the mixture's description length in nats, without its parameters' cost


def fit_regressions(
    X: Floats, y: Floats, intercept: int, k: int | None, least: int, rng: np.random.Generator
) -> Regressions | None:
    """Fit ``k`` regressions, or add one at a time until two more have saved nothing.

    Each has ``least`` rows or more. ``intercept`` is the column of ``X`` that holds ones.
    """
    # The target's own steps are noise, or each of its few values would be a perfect regression.
    floor = max(np.diff(np.unique(y)).min(initial=1) / 2, TINY)
    best, shortest, count = None, math.inf, (k or 1) - 1
    while (count := count + 1) <= (k or 2 + (len(best.weights) if best else 0)):
        fit = _best_start(X, y, count, least, floor, rng)
        # Each pass drops every regression's weakest predictor, if that saves less than it costs.
        while (scores := _squared_t(fit, intercept)).min() < math.log(len(y)):
            is_weak = (scores == scores.min(axis=1, keepdims=True)) & (scores < math.log(len(y)))
            fit = _em(X, y, fit.weights, (fit.errors > 0) & ~is_weak, floor, 2)
        fit = _em(X, y, fit.weights, fit.errors > 0, floor, _STEPS)
        length = fit.length + (np.count_nonzero(fit.errors) + 2 * count) * math.log(len(y)) / 2
        if (
            length < shortest
            and np.bincount(fit.weights.argmax(axis=0), None, count).min() >= least
        ):
            best, shortest = fit, float(length)
    return best


def _best_start(
    X: Floats, y: Floats, k: int, least: int, floor: float, rng: np.random.Generator
) -> Regressions:
    rows, p = even_ranks(len(y), _START_ROWS), X.shape[1]
    n, every = len(rows), np.ones(p, dtype=bool)
    drawn = np.zeros((_STARTS, k, n))
    np.put_along_axis(drawn, rng.integers(n, size=(_STARTS, k, 2 * p + 2)), 1, axis=2)
    fits = _em(X[rows], y[rows], drawn, every, floor, _STEPS)
    # A regression through a few rows can have any likelihood.
    best = np.lexsort((fits.length, fits.weights.sum(axis=2).min(axis=1) < least * n / len(y)))[0]
    weights = np.zeros((k, len(y)))
    weights[:, rows] = fits.weights[best]
    return _em(X, y, weights, every, floor, 4 * _STEPS)


def _em(
    X: Floats, y: Floats, weights: Floats, used: Bools, floor: float, steps: int
) -> Regressions:
    """Fit mixtures of regressions by EM. Any leading axes of ``weights`` are separate mixtures."""
    both, p = np.c_[X, y], X.shape[1]
    mask = used[..., None] & used[..., None, :]
    for _ in range(steps):
        sums = both.T * weights[..., None, :] @ both
        sizes = weights.sum(axis=-1, keepdims=True) + TINY
        inverses = (
            np.linalg.inv(sums[..., :p, :p] * mask + np.eye(p) * (TINY + ~used[..., None])) * mask
        )
        coefficients = (inverses @ sums[..., :p, p:])[..., 0]
        squares = np.square(y - coefficients @ X.T)
        variances = (weights * squares).sum(axis=-1, keepdims=True) / (sizes - p).clip(
            min=1
        ) + floor**2
        scores = (
            np.log(sizes / sizes.sum(axis=-2, keepdims=True) / np.sqrt(variances))
            - squares / variances / 2
        )
        weights = np.exp(
            (scores - (totals := logsumexp(scores, axis=-2, keepdims=True))).clip(min=-50)
        )
    errors = np.sqrt(variances * np.abs(np.einsum("...ii->...i", inverses)))
    return Regressions(
        coefficients,
        errors,
        np.sqrt(variances[..., 0]),
        weights,
        (_ENTROPY_SHARE * entr(weights).sum(axis=-2, keepdims=True) - totals).sum(axis=(-2, -1)),
    )


def _squared_t(fit: Regressions, intercept: int) -> Floats:
    """Return each slope's squared t statistic, or infinity for intercepts and unused slopes."""
    scores = np.where(fit.errors > 0, np.square(fit.coefficients / (fit.errors + TINY**2)), np.inf)
    scores[:, intercept] = np.inf
    return scores
