"""Binning of each column, independent of its units. Equal values share a bin."""

from functools import cached_property
from typing import Any

import numpy as np

from gpusub.backends.portable.codes import MISSING, N_CODES, Lookups
from gpusub.backends.types import Bools, Box, Floats, Ints
from gpusub.base.statistics import TINY, WILD_GAP, without_wild
from gpusub.mixture.columns.filled import filled_value

# The first and last bin are for extreme values, such as -9999 or a column's total.
N_BINS = N_CODES - 2
WILD = [0, N_BINS - 1]
UNIFORM_VARIANCE = 1 / 12  # over a length of 1
_CLIPPED = 0.001  # at each end of a column's range, so that a long tail does not take all bins
# Off the round fractions on which a lattice's values fall, where rounding would choose the bin.
_GRID = (np.arange(1, N_BINS - 2) + np.pi / 1000) / (N_BINS - 2)


class Bins:
    """Each column's bins, evenly spaced in the mean of a value's rank and position in the range.

    By rank alone a gap between clusters would vanish, and by place alone a skewed column would fall
    into one bin. A category's cells are the numbers of its levels, and each of those gets a bin.
    """

    def __init__(self, pilot: Floats, n_levels: Ints | None = None) -> None:
        self.n_levels = np.zeros(pilot.shape[1], np.int64) if n_levels is None else n_levels
        columns = np.sort(np.ascontiguousarray(pilot.T), axis=1)
        self.edges = np.full((len(columns), N_CODES), np.inf)
        self.edges[:, 0] = -np.inf
        # By bin: a typical value, and its place in the clipped range, from 0 to 1.
        self.values, self.places = np.zeros((2, len(columns), N_BINS))
        # The space that each bin's values stand for, in the same measure: half way to the next one.
        self.borders = np.zeros((len(columns), N_BINS + 1))
        self.varies = np.zeros(len(columns), dtype=bool)
        # The bin that holds only the column's imputed value, if it has one.
        self.filled = np.full(len(columns), MISSING, np.uint8)
        for j, column in enumerate(columns):
            known = column[: column.searchsorted(np.inf)].astype(np.float64)
            if len(known) and known[0] < known[-1]:
                self.varies[j] = True
                if self.n_levels[j]:
                    self._divide(j, np.arange(self.n_levels[j], dtype=np.float64), None)
                    continue
                known = without_wild(known)
                # A column is binned with its long tail to the right, so its sign has no effect.
                is_mirrored = (
                    np.square(offsets := (known - known.mean()) / (np.ptp(known) or 1)) @ offsets
                    < 0
                )
                known = -known[::-1] if is_mirrored else known
                if (filled := filled_value(known)) is not None:
                    known = known[known != filled]
                self._divide(j, known, filled)
                if is_mirrored:
                    self._mirror(j)

    @property
    def is_category(self) -> Bools:
        """Whether each column is categorical."""
        return self.n_levels > 0

    def of_levels(self, j: int) -> Ints:
        """Return the bin of each level of the categorical column ``j``."""
        return self.edges[j].searchsorted(np.arange(self.n_levels[j]), "right")

    @cached_property
    def uniform_density(self) -> Floats:
        """The probability of each bin under a uniform distribution over its column's range."""
        lengths = np.diff(self.borders, axis=1) + TINY
        return lengths / lengths.sum(axis=1, keepdims=True)

    def bulk(self, counts: Floats | Ints, dims: Ints) -> tuple[Floats, Floats]:
        """Return the median and the width of a histogram of each of ``dims``.

        The width is that of the middle two thirds, or two standard deviations of a normal curve.
        """
        low, middle, high = self.values[dims, quantile_bins(counts, 1 / 6, 1 / 2, 5 / 6)]
        return middle, high - low

    def with_filled(self, tables: np.ndarray, dims: Ints) -> np.ndarray:
        """Return a copy of the lookup tables of ``dims`` that treats imputed values as missing."""
        tables = tables.copy()
        tables[np.arange(len(dims)), self.filled[dims]] = tables[:, MISSING]
        return tables

    def for_table(self, lookups: Lookups, used: Ints) -> Lookups:
        """Convert lookups for use on a whole table, which is binned only in the columns ``used``.

        Unlike the sample's, its codes still have a bin for imputed values.
        """
        dims = used.searchsorted(lookups.dims).astype(np.int32)
        return lookups._replace(dims=dims, tables=self.with_filled(lookups.tables, lookups.dims))

    def edges_near(self, extent: Box, margin: float = 1) -> Floats:
        """Return bin edges that make values over ``margin`` ranges beyond ``extent`` extreme."""
        edges, (_, lower, upper) = self.edges.copy(), extent.only(self.varies)
        with np.errstate(over="ignore"):
            reach = margin * (upper - lower)
            low, high = (lower - reach)[:, None], (upper + reach)[:, None]
        edges[self.varies, : N_BINS - 1] = edges[self.varies, : N_BINS - 1].clip(low, high)
        return edges

    def _mirror(self, j: int) -> None:
        self.edges[j, : N_BINS - 1] = np.nextafter(-self.edges[j, N_BINS - 2 :: -1], np.inf)
        self.values[j] = -self.values[j, ::-1]
        self.places[j], self.borders[j] = 1 - self.places[j, ::-1], 1 - self.borders[j, ::-1]
        if self.filled[j] != MISSING:
            self.filled[j] = N_BINS - 1 - self.filled[j]

    def _divide(self, j: int, column: Floats, filled: float | None) -> None:
        n, cut = len(column), int(_CLIPPED * len(column))
        low, high = column[[cut, -1 - cut] if column[cut] < column[-1 - cut] else [0, -1]]
        steps = np.r_[0, np.flatnonzero(np.diff(column)) + 1, n]
        values = column[(ends := steps[1:]) - 1]
        places = ((values - low) / (high - low)).clip(0, 1)
        blend = (places + (steps[:-1] + ends) / (2 * n)) / 2
        reach = WILD_GAP * (column[-1] - column[0])
        inner = np.interp(_GRID, blend, values, right=column[-1] + reach)
        if filled is not None:
            i = int(inner.searchsorted(filled, "right").clip(1, len(inner) - 1))
            inner[i - 1 : i + 1], self.filled[j] = (filled, np.nextafter(filled, np.inf)), i + 1
        self.edges[j, : N_BINS - 1] = np.r_[column[0] - reach, inner, column[-1] + reach]
        # The middle of the values that the bin holds, or of an empty bin's edges.
        borders = np.r_[column[[0, 0]], inner.clip(max=column[-1]), column[[-1, -1]]]
        at = np.r_[0, 0, column.searchsorted(inner), n, n]
        middle, is_used = (at[:-1] + at[1:]) // 2, at[:-1] < at[1:]
        self.values[j] = np.where(
            is_used, column[middle.clip(max=n - 1)], (borders[:-1] + borders[1:]) / 2
        )
        self.places[j] = ((self.values[j] - low) / (high - low)).clip(0, 1)
        padded = np.pad(values, 1, "reflect", reflect_type="odd")
        halves = (padded[1:] + padded[:-1]) / 2
        self.borders[j] = (halves[ends.searchsorted(at, "right")] - low) / (high - low)


def cumulative(counts: Floats | Ints) -> Floats:
    """Return cumulative histograms: the count below each bin's lower edge, then the total."""
    below = np.zeros((*counts.shape[:-1], N_BINS + 1))
    below[..., 1:] = counts[..., :N_BINS].cumsum(axis=-1)
    return below


def quantile_bins(counts: Floats | Ints, *shares: float) -> Ints:
    """Return, for each share, the bin of each histogram that holds that quantile."""
    below = counts[..., :N_BINS].cumsum(axis=-1, dtype=np.float32)
    return np.array([(below >= share * below[..., -1:]).argmax(axis=-1) for share in shares])


def mid_ranks(counts: Floats | Ints) -> Floats:
    """Return each bin's mid-rank, as a share of the rows in its histogram."""
    shares = counts[..., :N_BINS] / counts[..., :N_BINS].sum(axis=-1, keepdims=True).clip(min=1)
    return shares.cumsum(axis=-1) - shares / 2


def standardised(by_bin: Floats, counts: Ints) -> Floats:
    """Standardise values by bin to mean 0 and variance 1, counting a missing cell as 0."""
    known = counts[:, :N_BINS]
    n_known = known.sum(axis=1, keepdims=True).clip(1)
    centred = by_bin - (by_bin * known).sum(axis=1, keepdims=True) / n_known
    n_rows = counts.sum(axis=1, keepdims=True).clip(1)
    spread = np.sqrt((centred**2 * known).sum(axis=1, keepdims=True) / n_rows)
    return centred / np.where(spread > TINY, spread, np.inf)


def in_precision(edges: Floats, dtype: Any) -> Floats:
    """Cast bin edges to ``dtype``, rounding up so that each value stays in its bin."""
    with np.errstate(over="ignore"):
        rounded = edges.astype(dtype)
        return np.where(rounded < edges, np.nextafter(rounded, dtype(np.inf)), rounded)
