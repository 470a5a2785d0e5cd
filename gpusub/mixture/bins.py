"""Each column's bins. No unit matters to them, and equal values share one."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import xlogy

from gpusub.backends.portable.codes import N_CODES
from gpusub.backends.types import Bools, Box, Floats, Ints
from gpusub.base.statistics import WILD_GAP, without_wild

# The first and last bin are for wild cells, such as -9999 or a column's total.
N_BINS = N_CODES - 2
WILD = [0, N_BINS - 1]
_QUANTILES = 1500  # a dozen to a bin
_SHAPE_CELLS = 7
_CLIPPED = 0.005  # at each end of a column's range, so that a long tail does not take all bins
# Off the round fractions on which a lattice's values fall, where rounding would choose the bin.
_GRID = (np.arange(1, N_BINS - 2) + np.pi / 1000) / (N_BINS - 2)


class Bins:
    """Edges that are even in the mean of a value's rank and its place in the column's range.

    By rank alone a gap between clusters would vanish, and by place alone a skewed column would fall
    into one bin.
    """

    def __init__(self, pilot: Floats) -> None:
        columns = np.sort(np.ascontiguousarray(pilot.T), axis=1)
        self.edges = np.full((len(columns), N_CODES), np.inf)
        self.edges[:, 0] = -np.inf
        # By bin: a typical value, and its place in the clipped range, from 0 to 1.
        self.values, self.places = np.zeros((2, len(columns), N_BINS))
        # The space that each bin's values stand for, in the same measure: half way to the next one.
        self.borders = np.zeros((len(columns), N_BINS + 1))
        self.varies = np.zeros(len(columns), dtype=bool)
        for j, column in enumerate(columns):
            known = column[: column.searchsorted(np.inf)].astype(np.float64)
            if len(known) and known[0] < known[-1]:
                self.varies[j] = True
                known = without_wild(known)
                self._divide(
                    j,
                    known[np.linspace(0, len(known) - 1, min(len(known), _QUANTILES)).astype(int)],
                )

    @cached_property
    def level(self) -> Floats:
        """The share of each bin, were a column's rows spread evenly over its range."""
        lengths = np.diff(self.borders, axis=1) + 1e-12
        return np.asarray(lengths / lengths.sum(axis=1, keepdims=True))

    def bulk(self, counts: Floats | Ints, dims: Ints) -> tuple[Floats, Floats]:
        """From a histogram of each of ``dims``: the median, and the width that its rows have.

        That is the middle 80%'s, a fifth less, which is two standard deviations of a normal curve.
        """
        below = counts[:, :N_BINS].cumsum(axis=1)
        at = (below[:, None, :] >= below[:, None, -1:] * np.array([[0.1], [0.5], [0.9]])).argmax(
            axis=2
        )
        low, middle, high = self.values[dims[:, None], at].T
        return middle, 0.8 * (high - low)

    def shares(self, counts: Ints, box: Box) -> Floats:
        """From a histogram of each of a box's columns: the share of the rows in its interval."""
        edges, rows = self.edges[box.dims], np.arange(len(box.dims))
        first, last = ((edges <= end[:, None]).sum(axis=1) for end in box[1:])
        below = np.pad(counts[:, :N_BINS], [(0, 0), (1, 0)]).cumsum(axis=1)
        return np.asarray((below[rows, last + 1] - below[rows, first] + 1) / (below[:, -1] + 1))

    def _divide(self, j: int, column: Floats) -> None:
        n, cut = len(column), int(_CLIPPED * len(column))
        low, high = column[[cut, -1 - cut] if column[cut] < column[-1 - cut] else [0, -1]]
        ends = np.append(np.flatnonzero(column[1:] > column[:-1]) + 1, n)
        values = column[ends - 1]
        places = ((values - low) / (high - low)).clip(0, 1)
        blend = (places + (ends - np.diff(ends, prepend=0) / 2) / n) / 2
        reach = WILD_GAP * (column[-1] - column[0])
        inner = np.interp(_GRID, blend, values, right=column[-1] + reach)
        self.edges[j, : N_BINS - 1] = np.r_[column[0] - reach, inner, column[-1] + reach]
        # The middle of the values that the bin holds, or of an empty bin's edges.
        borders = np.r_[column[0], column[0], inner.clip(max=column[-1]), column[-1], column[-1]]
        at = np.r_[0, 0, column.searchsorted(inner), n, n]
        filled, own = (at[:-1] + at[1:]) // 2, at[:-1] < at[1:]
        self.values[j] = np.where(
            own, column[filled.clip(max=n - 1)], (borders[:-1] + borders[1:]) / 2
        )
        self.places[j] = ((self.values[j] - low) / (high - low)).clip(0, 1)
        padded = np.r_[2 * values[0] - values[1], values, 2 * values[-1] - values[-2]]
        halves = (padded[1:] + padded[:-1]) / 2
        self.borders[j] = (halves[ends.searchsorted(at, "right")] - low) / (high - low)


def is_level(counts: Floats | Ints, level: Floats) -> Bools:
    """Whether histograms are too near their ``Bins.level`` to pay for a shape of their own."""
    starts = np.arange(0, N_BINS, N_BINS // _SHAPE_CELLS)
    seen, expected = (np.add.reduceat(each, starts, axis=1) for each in (counts, level))
    size = seen.sum(axis=1, keepdims=True) + 1e-9
    gain = xlogy(seen, seen / size / expected).sum(axis=1)
    # Akaike's price is a nat for each number. A few rows could show no shape at all.
    return np.asarray((gain < _SHAPE_CELLS) & (size[:, 0] >= 5 * _SHAPE_CELLS))


def in_precision(edges: Floats, dtype: Any) -> Floats:
    """The edges as ``dtype``, rounded up so that each value falls in the same bin."""
    with np.errstate(over="ignore"):
        rounded = edges.astype(dtype)
        return np.where(rounded < edges, np.nextafter(rounded, dtype(np.inf)), rounded)
