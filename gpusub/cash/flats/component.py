"""A flat as a mixture component: equations that each predict one column from others."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from gpusub.backends.types import Bools, Floats, Ints
from gpusub.base.statistics import TINY
from gpusub.cash.flats.sample import NEARLY_ALL, THIN, UNIFORM, Sample
from gpusub.tables.sampling import even_ranks

_TAILS = 6  # degrees of freedom of the Student's t that describes a row's residuals
_FLAT_COST = 15  # nats, beside those of its coefficients: about the log of the flats tried
# Real residuals are not independent, so each equation beyond two adds this share to a label's cost.
_DEPENDENCE = 0.6
_FILLED = 0.8  # A column joins a fit if this share of the rows has it.
_SIGNIFICANT = 4  # standard errors. Of thousands of useless coefficients, hardly one has so many.
_PROBES, _NEAR = 48, 16  # rows that measure the local spread, each within this part of the others
_ALIKE = 4  # the ratio of two variances whose standard deviations are within a factor of 2
_NEGLIGIBLE = 0.01  # a row's responsibility, below which a fit leaves it out
_FLANK = 3.5  # standard deviations from an axis-parallel flat to the middle of the slab beside it


class Flat(NamedTuple):
    """A flat as the equations ``weights @ (row - origin) = 0``, with independent residuals."""

    targets: Ints  # the column that each equation predicts
    weights: Floats
    origin: Floats
    errors: Floats  # the residuals' standard deviations
    cost: float  # of its parameters, in nats
    gains: Floats  # by row: the nats that it saves against the background
    misses: Floats  # by row: its squared Mahalanobis distance, from ``squared_misses``

    @property
    def columns(self) -> Bools:
        """A mask of the columns that the equations use."""
        return np.any(self.weights, axis=0)

    @property
    def trust(self) -> Floats:
        """Each row's weight in the next step of EM for Student's t."""
        return (_TAILS + len(self.errors)) / (_TAILS + self.misses)


def relative_errors(sample: Sample, scaled: Floats) -> Floats:
    """Return the residual that rounding adds for each unit of each column.

    ``scaled`` has the equations, each divided by its residuals' standard deviation.
    """
    return 2 * sample.precision * np.linalg.norm(scaled, axis=0)


def squared_misses(sample: Sample, scaled: Floats, origin: Floats) -> Floats:
    """Return each row's squared Mahalanobis distance, allowing larger rows more rounding."""
    used = np.flatnonzero(scaled.any(axis=0))
    offsets = sample.values[used] - origin[used, None]
    slack = 1 + relative_errors(sample, scaled)[used] ** 2 @ offsets**2
    misses = np.square(scaled[:, used] @ offsets).sum(axis=0) / slack
    return np.where(sample.known[used].all(axis=0), misses, np.inf)


def fit_flat(
    sample: Sample,
    belongs: Floats,
    trust: Floats | float,
    columns: Bools | bool,
    *,
    forced: bool = False,
) -> Flat | None:
    """Fit a flat to weighted rows: each equation with small residuals that saves nats.

    ``belongs`` has the rows' responsibilities, and ``trust`` their Student's t weights. Returns
    None if no equation qualifies, unless ``forced``, which keeps the best one anyway.
    """
    rows = np.flatnonzero(belongs > _NEGLIGIBLE)
    known = sample.known.take(rows, axis=1)
    dims = np.flatnonzero(columns & (known @ belongs[rows] > _FILLED * belongs[rows].sum()))
    rows = rows[known[dims].all(axis=0)]
    if (size := belongs[rows].sum()) <= 2 or len(dims) < 2:
        return None
    own, w = sample.values[dims].take(rows, axis=1), (belongs * trust * sample.influence)[rows]
    mean, step = own @ w / w.sum(), sample.step[dims]
    centred = (own - mean[:, None]) * np.sqrt(w / w.sum())
    totals = np.square(centred).sum(axis=1) + TINY**2
    local = _local_variances(own[:, belongs[rows] >= size / len(rows) / 2])
    weights, variances, t = _regress_columns(centred, size, sample.rounding[dims])
    # A slope costs its digits, or else what it saves.
    costs = np.minimum(t**2 / 2, np.log1p(t)).sum(axis=1)
    costs += np.log(size / variances.clip(max=1)) / 2
    # No value is known more finely than its column's step.
    lengths = np.log(np.maximum(2 * math.pi * math.e * variances, step**2)) / 2
    pays = costs + size * lengths < sample.cost[dims].take(rows, axis=1) @ belongs[rows]
    spreads = np.minimum(totals, local / THIN**2)
    keep, is_parallel = _thin_equations(sample, dims, weights, variances, spreads, pays)
    if forced and not keep.any():
        keep[(variances / (weights**2 @ totals)).argmin()], is_parallel = True, False
    if not keep.any():
        return None
    # A nearly constant predictor would only fit the few rows in which it differs.
    is_needed = (t[keep] > _SIGNIFICANT).any(axis=0) & ((own == 0) @ w < NEARLY_ALL * w.sum())
    is_used = forced | keep | is_needed
    embed = np.eye(len(known))[dims]
    if weights[keep][:, ~is_used].any() and is_used.sum() > keep.sum():
        return fit_flat(sample, belongs, trust, is_used @ embed > 0)
    errors, step = np.sqrt(variances[keep]), step[keep]
    if sample.tolerance:
        errors = errors.clip(max=sample.tolerance / 2 * np.linalg.norm(weights[keep], axis=1))
    equations, origin, q = (weights * is_used)[keep] @ embed, mean @ embed, len(errors)
    misses = squared_misses(sample, equations / errors[:, None], origin)
    # The log density of a multivariate Student's t.
    gains = math.lgamma((_TAILS + q) / 2) - math.lgamma(_TAILS / 2)
    gains -= np.log(_TAILS * np.maximum(math.pi * errors**2, step**2 / 2)).sum() / 2
    gains -= (_TAILS + q) / 2 * np.log1p(misses / _TAILS)
    if is_parallel:
        residuals = equations @ (sample.values - origin[:, None])
        gains += _flank_cost(residuals, np.maximum(errors, step / 2))
    else:
        gains += sample.cost[dims[keep]].sum(axis=0)
    cost = _FLAT_COST + costs[keep].sum() + is_used.sum() * math.log(len(known) / is_used.sum())
    cost += _DEPENDENCE * max(q - 2, 0) * size * np.log(len(gains) / size)
    return Flat(dims[keep], equations, origin, errors, cost, gains, misses)


def _thin_equations(
    sample: Sample, dims: Ints, weights: Floats, variances: Floats, spreads: Floats, pays: Bools
) -> tuple[Bools, bool]:
    """Return which columns' equations define a flat, and whether all are axis-parallel.

    ``spreads`` are the columns' variances along the flat.
    """
    steps, widest = sample.step[dims] ** 2 * UNIFORM, spreads.argmax()
    keep = variances + steps < max(THIN**2 * min(spreads[widest], 1), (sample.tolerance / 2) ** 2)
    is_oblique = pays & (variances + steps < THIN**2 * (weights**2 @ spreads))
    if is_oblique.any():
        keep = is_oblique | keep & pays & (variances <= _ALIKE * variances[is_oblique].max())
    else:
        # A round blob is thin only because other blobs widen its columns.
        ratios = variances * (sample.unit[dims] / sample.unit[dims[widest]]) ** 2
        keep &= (ratios > _ALIKE * spreads[widest]) | (_ALIKE * ratios < spreads[widest])
        keep &= sample.allows_repeats | (variances > steps)
        # An axis-parallel flat is a line, or a plane among three columns. Others are SEPC's job.
        keep &= len(sample.filled) <= max(keep.sum() + 1, 3)
    keep[variances.argmax()] = False
    return keep, not is_oblique.any()


def _local_variances(own: Floats) -> Floats:
    """Return each column's local variance: the median squared gap between neighbouring rows.

    For a few blobs or repeated values that is their own width, and not the distance between them.
    """
    some = own[:, even_ranks(own.shape[1], _PROBES)].T
    near = cdist(some, some).argsort()[:, len(some) // _NEAR + 1]
    return np.sort(np.square(some - some[near]), axis=0)[len(some) // 2]


def _regress_columns(
    centred: Floats, size: float, rounding: Floats
) -> tuple[Floats, Floats, Floats]:
    """Regress each column on the leading columns of a pivoted QR, chosen by description length.

    Return each column's equation, the variance of its residuals, and its slopes' t statistics.
    """
    packed, order, *_ = lapack.dgeqp3(centred.T)
    d, back = len(order), np.argsort(order)
    R = np.triu(packed[:d])
    most = max(min(int(size / 2), int(np.sum(np.abs(R.diagonal()) > TINY)), len(R) - 1), 1)
    k = np.arange(most + 1)[:, None]
    # Generalised cross-validation corrects each variance for the k slopes that were fitted.
    variances = np.square(R)[::-1].cumsum(axis=0)[::-1][: most + 1] / (1 - (k + 1) / size) ** 2
    variances += rounding[order - 1] ** 2
    lengths = size * np.log(variances) + k * math.log(size)
    counts = np.where(k <= np.arange(d), lengths, np.inf).argmin(axis=0)
    variances, leads = variances[counts, np.arange(d)], k[:-1] < counts
    inverse = np.linalg.inv(R[:most, :most] + TINY**2 * np.eye(most))
    slopes, t = np.zeros((2, d, d))
    slopes[:most] = inverse @ (R[:most] * leads)
    variances += rounding[order - 1] ** 2 @ slopes**2
    t[:most] = np.abs(slopes[:most]) * np.sqrt(size / variances / (inverse**2 @ leads + TINY))
    return (np.eye(d) - slopes.T)[back][:, back], variances[back], t.T[back][:, back]


def _flank_cost(residuals: Floats, widths: Floats) -> float:
    """Return the code length of a row's residuals under the density beside a flat.

    The denser side is taken. An axis-parallel flat is a peak of its columns' own densities, so
    those cannot serve as its background.
    """
    scaled = residuals / widths[:, None]
    shares = np.max([np.mean(abs(scaled - side) <= 1, axis=1) for side in (-_FLANK, _FLANK)], 0)
    return -float(np.log((shares / widths / 2).clip(min=UNIFORM**0.5)).sum())
