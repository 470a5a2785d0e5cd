"""Selection of the columns for the Gaussian mixture, chiefly by tests of dependence."""

import math

import numpy as np
from scipy.special import eval_legendre, xlog1py

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Floats, Ints
from gpusub.mixture.columns.bins import N_BINS, mid_ranks, standardised
from gpusub.mixture.columns.modes import multimodal_columns
from gpusub.mixture.columns.sample import Sample

_TESTED_ROWS = 16_384  # show a correlation of 0.05
_POLYNOMIALS, _MOST_DEGREE = 32, 8  # in all columns, and in one; each has at least two
_TESTED_LEVELS = 12  # of a category, the commonest


def informative_columns(sample: Sample, significance: float) -> Ints:
    """Return the columns that depend on another column or are multimodal.

    Many independent multimodal columns would drown a few dependent ones, and are then left out.
    """
    dependent = dependent_columns(sample, significance)
    both = np.union1d(dependent, multimodal_columns(sample, significance))
    return dependent if 0 < 2 * len(dependent) < len(both) else both


def dependent_columns(sample: Sample, significance: float) -> Ints:
    """Return the columns that depend on another, by correlations of rank polynomials and levels.

    None is returned unless one pair is significant among all pairs. The dummy columns of one
    category are not compared.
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
    # The best pair is corrected for the number of pairs, and for its coefficient's cost.
    is_sure = evidence.max() >= enough + math.log(count / 4) + math.log(n) / 3
    return np.unique(owners[(evidence > enough) & is_sure])


def _shapes(sample: Sample, dims: Ints) -> tuple[Ints, Floats]:
    """Return the features to correlate: each one's column, and its standardised values by bin.

    A feature is a Legendre polynomial of a column's rank, or the indicator of a level. A blob amid
    noise, or blobs placed symmetrically, show only in a higher degree. Those are tried where the
    columns are few and the rows many.
    """
    numbers = dims[~sample.bins.is_category[dims]]
    counts = sample.marginal[numbers]
    most = min(_POLYNOMIALS // max(len(numbers), 1), sample.n_rows // _POLYNOMIALS, _MOST_DEGREE)
    ranks, degrees = 2 * mid_ranks(counts) - 1, range(1, max(most, 2) + 1)
    shapes = [standardised(eval_legendre(degree, ranks), counts) for degree in degrees]
    owners = [numbers] * len(shapes)
    for j in dims[sample.bins.is_category[dims]]:
        counts = sample.marginal[j]
        common = np.argsort(-counts[:N_BINS], kind="stable")[:_TESTED_LEVELS]
        flags = np.eye(N_BINS)[common[counts[common] > 0]]
        owners.append(np.full(len(flags), j))
        shapes.append(standardised(flags, counts[None]))
    return np.concatenate(owners), np.concatenate(shapes)


def _evidence(correlation: Floats, skew: Floats, n: int) -> Floats:
    """Return Bennett's bound on the -log p-value of each correlation.

    Without skew it is about n r² / 2. With skew it is less, since rare values may coincide.
    """
    skew = skew.clip(min=1e-3)
    x = skew * correlation
    # Few rows can show a strong correlation: the exact likelihood has -log(1 - r²) for r².
    squares = (correlation**2).clip(1e-6, 0.8)
    return n / skew**2 * (x - xlog1py(1 + x, x)) * np.log1p(-squares) / squares
