"""Which columns go together with another, beyond what chance would give; and how strongly."""

import math

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import xlog1py

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Floats, Ints
from gpusub.mixture.columns.bins import N_BINS, mid_ranks, standardised
from gpusub.mixture.columns.sample import Sample

_TESTED_ROWS = 16_384  # show a correlation of 0.05
_MEASURED_ROWS = 1024  # give a correlation to 0.03
_POWER_STEPS = 12
_TESTED_LEVELS = 12  # of a category, the commonest
_MOST_COMPARED = 256  # columns: more have too many correlations to estimate from those rows
_RIDGE = 0.1  # keeps the inverse of an estimated correlation matrix steady


def dependent_columns(sample: Sample, significance: float) -> Ints:
    """Those whose rank, distance from the median or level correlates with another column's.

    There are none unless one pair is sure. The dummies of one category are not compared.
    """
    sample = sample.thinned(_TESTED_ROWS)
    n, dims = sample.n_rows, np.flatnonzero(sample.bins.varies)
    if n < 4 or len(dims) < 2:
        return dims[:0]
    owners, shapes = _shapes(sample, dims)
    scores, count = sample.look_up(shapes.astype(np.float32), owners), len(owners)
    skew = np.abs((shapes**3 * sample.marginal[owners, :N_BINS]).sum(axis=1)) / n
    category, evidence = sample.kinds.category[owners], np.empty(count)
    for part in blocks(count, 4 * count):
        sizes = np.abs(scores[:, part].T @ scores)
        sizes[category[part, None] == category] = 0
        partners = sizes.argmax(axis=1)
        correlations = sizes[np.arange(len(sizes)), partners].astype(np.float64) / n
        evidence[part] = _evidence(correlations, skew[part] * skew[partners], n)
    enough = math.log(2 * count / significance)
    # The best pair is named among all pairs, and pays for its coefficient too.
    is_sure = evidence.max() >= enough + math.log(count / 4) + math.log(n) / 2
    return np.unique(owners[(evidence > enough) & is_sure])


def tilt(sample: Sample, like: Sample | None = None, but_for: Ints | None = None) -> float:
    """The largest variance of the ranks in any direction, over the most that chance would give.

    That is about 1 for independent columns (Marchenko and Pastur 1967). With ``like``, chance has
    those rows' correlations, ``but_for`` some columns that are still independent.
    """
    dims = np.flatnonzero(sample.bins.varies)
    ranks = _ranks(sample, dims)
    if like is not None and len(dims) <= _MOST_COMPARED:
        theirs = _ranks(like, dims) * ~np.isin(dims, () if but_for is None else but_for)
        correlations = (1 - _RIDGE) * theirs.T @ theirs / max(len(theirs), 1)
        np.fill_diagonal(correlations, 1)
        ranks = solve_triangular(np.linalg.cholesky(correlations), ranks.T, lower=True).T
    along = leading_component(ranks)
    return float(along @ along) / (math.sqrt(len(ranks)) + math.sqrt(len(dims))) ** 2


def leading_component(values: Floats) -> Floats:
    """Centred rows along the direction of their largest variance, by power iteration."""
    axis = np.asarray(np.random.default_rng(0).normal(size=values.shape[1]), values.dtype)
    for _ in range(_POWER_STEPS):
        axis = (values @ axis) @ values
        axis /= np.linalg.norm(axis) or 1
    return np.asarray(values @ axis)


def _ranks(sample: Sample, dims: Ints) -> Floats:
    sample = sample.thinned(_MEASURED_ROWS)
    counts = sample.marginal[dims]
    return sample.look_up(standardised(mid_ranks(counts), counts).astype(np.float32), dims)


def _shapes(sample: Sample, dims: Ints) -> tuple[Ints, Floats]:
    """Two tables by bin for each column of numbers, and one for each level; with their columns."""
    numbers = dims[~sample.bins.is_category[dims]]
    owners, shapes = [numbers, numbers], [*_rank_and_spread(sample.marginal[numbers])]
    for j in dims[sample.bins.is_category[dims]]:
        counts = sample.marginal[j]
        common = np.argsort(-counts[:N_BINS], kind="stable")[:_TESTED_LEVELS]
        flags = np.eye(N_BINS)[common[counts[common] > 0]]
        owners.append(np.full(len(flags), j))
        shapes.append(standardised(flags, counts[None]))
    return np.concatenate(owners), np.concatenate(shapes)


def _rank_and_spread(counts: Ints) -> Floats:
    """By column and bin: the rank, and the part of its square that the rank does not explain.

    A blob amid noise, or blobs placed symmetrically, show only in the second.
    """
    ranks = standardised(mid_ranks(counts), counts)
    slope = (ranks**3 * counts[:, :N_BINS]).sum(axis=1, keepdims=True) / counts.sum(
        axis=1, keepdims=True
    )
    has_three_values = np.count_nonzero(counts[:, :N_BINS], axis=1)[:, None] > 2
    return np.array([ranks, standardised(ranks**2 - slope * ranks, counts) * has_three_values])


def _evidence(correlation: Floats, skew: Floats, n: int) -> Floats:
    """Bennett's bound on -log p. Without skew it is n r² / 2; with it, rare values may coincide."""
    skew = skew.clip(min=1e-3)
    x = skew * correlation
    # Few rows can show a strong correlation: the exact likelihood has -log(1 - r²) for r².
    squares = (correlation**2).clip(1e-6, 0.8)
    return np.asarray(n / skew**2 * (xlog1py(1 + x, x) - x) * -np.log1p(-squares) / squares)
