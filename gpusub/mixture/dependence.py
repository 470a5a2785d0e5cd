"""Which columns go together with another, beyond what chance would give."""

import math

import numpy as np
from scipy.special import xlog1py

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Floats, Ints
from gpusub.mixture.bins import N_BINS
from gpusub.mixture.sample import Sample


def dependent_columns(sample: Sample, level: float) -> Ints:
    """Those with a significant rank correlation, strongest first; none unless one is sure."""
    n, d = sample.codes.shape
    ranks = standardised(mid_ranks(sample.marginal), sample.marginal)
    scores = sample.look_up(ranks).astype(np.float32)
    skew = np.abs((ranks**3 * sample.marginal[:, :N_BINS]).sum(axis=1)) / n
    strongest, total = np.zeros((2, d))
    enough = math.log(d / level)
    for part in blocks(d, 4 * d):
        correlations = np.abs(scores[:, part].T @ scores) / n
        correlations[np.arange(len(correlations)), np.arange(d)[part]] = 0
        first, second = np.nonzero(n * correlations**2 > enough)
        evidence = _evidence(correlations[first, second], skew[part][first] * skew[second], n)
        np.maximum.at(strongest[part], first, evidence)
        np.add.at(total[part], first, evidence)
    # The best pair is named among all pairs, and pays for its coefficient too.
    if strongest.max() < enough + math.log(d / 2) + math.log(n) / 2:
        return np.empty(0, dtype=np.int64)
    order = np.argsort(-total, kind="stable")
    return order[strongest[order] > enough]


def mid_ranks(counts: Floats | Ints) -> Floats:
    """From histograms by bins: the share of rows below each bin's middle."""
    shares = counts[..., :N_BINS] / counts[..., :N_BINS].sum(axis=-1, keepdims=True).clip(min=1)
    return np.asarray(shares.cumsum(axis=-1) - shares / 2)


def standardised(by_bin: Floats, counts: Ints) -> Floats:
    """Values by bin, with mean 0 and variance 1 over the rows; a missing cell counts as 0."""
    known = counts[:, :N_BINS]
    centred = by_bin - (by_bin * known).sum(axis=1, keepdims=True) / known.sum(
        axis=1, keepdims=True
    ).clip(1)
    spread = np.sqrt((centred**2 * known).sum(axis=1, keepdims=True) / counts[0].sum())
    return np.asarray(centred / np.where(spread > 1e-9, spread, np.inf))


def _evidence(correlation: Floats, skew: Floats, n: int) -> Floats:
    """Bennett's bound on -log p. Without skew it is n r² / 2; with it, rare values may coincide."""
    skew = skew.clip(min=1e-3)
    x = skew * correlation
    # Few rows can show a strong correlation: the exact likelihood has -log(1 - r²) for r².
    squares = (correlation**2).clip(1e-6, 0.8)
    return np.asarray(n / skew**2 * (xlog1py(1 + x, x) - x) * -np.log1p(-squares) / squares)
