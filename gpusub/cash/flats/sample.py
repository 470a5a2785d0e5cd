"""The standardised sample that the search works on, and the background that flats must beat."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.special import ndtri

from gpusub.backends.types import Bools, Floats, Ints
from gpusub.cash.arguments import FEWEST_ROWS

THIN = 0.2  # An equation is thin if its residuals are under this share of its terms' spread.
NEARLY_ALL = 0.95  # of the rows
UNIFORM = 1 / 12  # the variance of a uniform distribution of width 1
_TAIL, _SPAN = 0.02, 3.3  # Without these tails, a uniform column spans so many standard deviations.
_TEXT_PRECISION = 1e-13  # what a float64 keeps after a few sums, or a trip through text
_FAR = 10  # standard deviations, beyond which a row gains no more influence on a fit
_LEADING = 12  # columns. Three rigid motions span no more (Tomasi and Kanade 1992).
_INDEPENDENT = 0.1  # the background's weight on independent columns, beside their copula


class Sample(NamedTuple):
    """A standardised sample of a table. Its arrays of cells are columns by rows."""

    values: Floats  # 0 where missing
    known: Bools
    centre: Floats
    unit: Floats
    step: Floats  # by column: the least gap between two values
    precision: Floats  # by column: the relative rounding error of a value
    influence: Floats  # by row: its weight in a least-squares fit
    rarity: Floats  # by cell: its description length under its own column alone, in nats
    cost: Floats  # by cell: its description length under the background, in nats
    min_size: int
    tolerance: float  # 0 if there is none
    allows_repeats: bool  # whether one repeated value may be a flat

    def only(self, cells: Bools) -> "Sample":
        """Return the sample with every cell outside the mask ``cells`` marked as missing."""
        return self._replace(values=self.values * cells, known=self.known & cells)

    @property
    def filled(self) -> Ints:
        """The columns in which most rows have a value."""
        return np.flatnonzero(self.known.mean(axis=1).round())

    @property
    def complete(self) -> Bools:
        """A mask of the rows that have a value in every ``filled`` column."""
        return np.all(self.known[self.filled], 0)

    @property
    def rounding(self) -> Floats:
        """Each column's rounding error, for a value within a few units of its centre."""
        return self.precision * (np.abs(self.centre) / self.unit + _SPAN)


def standardise(rows: Floats, min_size: int, tolerance: float, *, allows_repeats: bool) -> Sample:
    """Return rows as a sample, with each column scaled by the spread of its middle 96%.

    With a tolerance, all columns share one scale.
    """
    raw = np.ascontiguousarray(rows.T, np.float64)
    known = ~np.isnan(raw)
    filled = np.where(known.any(axis=1, keepdims=True), raw, 0)
    low, centre, high = np.nanquantile(filled, [_TAIL, 1 / 2, 1 - _TAIL], axis=1)
    unit = np.where(high > low, (high - low) / _SPAN, np.nanstd(filled, axis=1))
    unit[unit == 0] = 1
    if tolerance:
        unit[:] = np.sqrt(np.mean(unit**2))
    values = np.nan_to_num((raw - centre[:, None]) / unit[:, None])
    # A column keeps its own precision in a table of wider floats. Small whole numbers are exact.
    with np.errstate(over="ignore"):
        is_single = np.all(~known | (raw == raw.astype(np.float32)), axis=1)
    single = np.finfo(np.float32).eps
    is_single &= np.any((raw % 1 > 0) | (np.abs(raw) * single > 2), axis=1)
    precision = np.where(is_single, single / 2, _TEXT_PRECISION)
    step = np.array([np.diff(np.unique(column)).min(initial=1) for column in values])
    influence = (np.abs(values).max(axis=0) / _FAR).clip(min=1) ** -2
    scales = centre, unit, step.clip(min=precision), precision, influence
    return Sample(
        values, known, *scales, values, values, min_size, tolerance / unit[0], allows_repeats
    )


def leading_columns(sample: Sample) -> Sample:
    """Reduce a wide sample of low rank to the leading columns of a pivoted QR.

    The other columns are marked as missing. They add only noise, whose finer structure would
    outweigh the flats themselves.
    """
    rows = (sample.values * sample.influence).T[sample.complete]
    if min(rows.shape) > 2 * _LEADING:
        R, order = qr(rows, mode="r", pivoting=True)
        if abs(R[_LEADING, _LEADING]) < THIN * abs(R[0, 0]):
            return sample.only(np.isin(np.arange(len(order)), order[:_LEADING])[:, None])
    return sample


def fit_background(sample: Sample, weights: Floats) -> Sample:
    """Fit the background to weighted rows, and return the sample with each cell's code length.

    The background has each column's own density, and a Gaussian copula whose variance is bounded
    below in every direction. A cell's code length is conditional on the rest of its row.
    """
    rarity, normal = np.zeros((2, *sample.values.shape))
    for j, step in enumerate(sample.step):
        rows = np.flatnonzero(sample.known[j])
        rows = rows[np.argsort(sample.values[j, rows])]
        x, below = sample.values[j, rows], np.r_[0, weights[rows].cumsum() / weights[rows].sum()]
        first, end, reach = x.searchsorted(x), x.searchsorted(x, "right"), math.isqrt(len(x))
        low, high = (first - reach).clip(min=0), (end + reach).clip(max=len(x))
        smooth = (below[high] - below[low]) / (x[high - 1] - x[low] + step)
        repeated = (below[end] - below[first]) * (end - first >= FEWEST_ROWS) / step
        rarity[j, rows] = -np.log(np.maximum(smooth, repeated))
        normal[j, rows] = ndtri((below[first] + below[end]) / 2)
    correlation = normal * weights @ normal.T / weights.sum()
    np.fill_diagonal(correlation, 1)
    variances, axes = np.linalg.eigh(correlation)
    inverse = axes / variances.clip(min=THIN**2) @ axes.T
    own = inverse.diagonal()[:, None]
    copula = (np.log(own) - (inverse @ normal) ** 2 / own + normal**2) / 2
    cost = rarity - np.log((1 - _INDEPENDENT) * np.exp(copula) + _INDEPENDENT)
    # The upper bound keeps an extreme value from joining any flat at all.
    cost = cost.clip(np.log(sample.step)[:, None], math.log(len(weights)))
    return sample._replace(rarity=rarity, cost=cost)
