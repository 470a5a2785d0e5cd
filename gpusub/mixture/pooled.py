"""Groups as normal clouds with one pooled covariance, as in linear discriminant analysis.

Were columns independent within a group, every correlation would have to be bought with more
groups. With the covariance shared, a group's score is still a sum of one lookup for each column.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from gpusub.backends.types import Floats, Ints
from gpusub.mixture.bins import N_BINS
from gpusub.mixture.dependence import mid_ranks, standardised
from gpusub.mixture.sample import Sample

_STEPS = 30
_SHRINKAGE = 0.05  # toward the diagonal, so that a column's near copy is not a razor-thin gap
_LEAST_VARIANCE = 0.03  # of a column's own: a group is not rewarded for being narrower


class Partition(NamedTuple):
    """A group for each row, and the log-likelihood of a row; -inf if a group is too small."""

    fit: float
    labels: Ints


class Pooled:
    """Some columns of a sample, each as the mean of a cell's rank and its place in the range."""

    def __init__(self, sample: Sample, dims: Ints, least_rows: int = 1) -> None:
        self.dims, self.least_rows, counts = dims, least_rows, sample.marginal[dims]
        self.by_bin = standardised(mid_ranks(counts) + _places(sample, dims), counts)
        self.points = sample.look_up(self.by_bin, dims)
        self.n_rows, d = self.points.shape
        self.shrinkage = _SHRINKAGE + (1 - _SHRINKAGE) * d / (d + self.n_rows)
        cells = [_cell_variance(*each) for each in zip(self.by_bin, counts, strict=True)]
        self.blur = _LEAST_VARIANCE + np.array(cells)
        self.total = self.points.T @ self.points / max(self.n_rows, 1) + np.diag(self.blur)

    def undivided(self) -> Partition:
        """The background: one group, whose columns are independent."""
        return Partition(-np.log(self.total.diagonal()).sum() / 2, np.zeros(self.n_rows, np.int64))

    def settled(self, labels: Ints, k: int) -> Partition:
        """Move each row to its likeliest group and refit, until none moves."""
        labels, sums = labels.copy(), self._sums(self.points, labels, k)
        for step in range(_STEPS + 1):
            sizes = np.bincount(labels, minlength=k)
            if sizes.min() == 0:
                break
            means, covariance = self._estimates(sums, sizes)
            weights, offsets = self._discriminant(means, covariance, sizes)
            best = (self.points @ weights + offsets).argmax(axis=1)
            if len(moved := np.flatnonzero(best != labels)) <= self.n_rows // 500 or step == _STEPS:
                break
            own = self.points[moved]
            sums += self._sums(own, best[moved], k) - self._sums(own, labels[moved], k)
            labels = best
        if sizes.min() < self.least_rows:
            return Partition(-math.inf, labels)
        mixing = xlogy(sizes, sizes / self.n_rows).sum() / self.n_rows
        return Partition(float(mixing - np.linalg.slogdet(covariance)[1] / 2), labels)

    def tables(self, labels: Ints, k: int, *, pooled: bool = True) -> tuple[Floats, Floats]:
        """Each group's lookup tables and offset; without ``pooled``, those of the nearest mean."""
        sizes = np.bincount(labels, minlength=k).clip(min=1)
        means, covariance = self._estimates(self._sums(self.points, labels, k), sizes)
        if pooled:
            weights, offsets = self._discriminant(means, covariance, sizes)
        else:
            weights, offsets = means.T, -(means**2).sum(axis=1) / 2
        return weights.T[:, :, None] * self.by_bin, offsets

    def splits(self, labels: Ints, k: int, count: int) -> list[Ints]:
        """The labels with one of the ``count`` longest groups cut across its principal axis."""
        cuts = []
        for group in range(k):
            rows = np.flatnonzero(labels == group)
            own = (
                self.points[rows] - self.points[rows].mean(axis=0) if len(rows) else self.points[:0]
            )
            if len(rows) >= 2 * self.least_rows:
                along = own[:, (own**2).sum(axis=0).argmax()]
                for _ in range(12):
                    axis = along @ own
                    along = own @ (axis / (np.linalg.norm(axis) + 1e-300))
                cuts.append((-float(along @ along), group, rows[along > 0]))
        return [
            np.where(np.isin(np.arange(self.n_rows), rows), k, labels)
            for *_, rows in sorted(cuts)[:count]
        ]

    def merges(self, labels: Ints, k: int, count: int) -> list[Ints]:
        """The labels with one of the ``count`` pairs joined that cost the least to join."""
        sizes = np.bincount(labels, minlength=k).clip(min=1)
        means, covariance = self._estimates(self._sums(self.points, labels, k), sizes)
        inner = means @ np.linalg.solve(covariance, means.T)
        a, b = np.triu_indices(k, 1)
        both = sizes[a] + sizes[b]
        between = (inner[a, a] + inner[b, b] - 2 * inner[a, b]) * sizes[a] * sizes[b] / both
        mixing = xlogy(sizes[a], sizes[a] / both) + xlogy(sizes[b], sizes[b] / both)
        cost = self.n_rows * np.log1p(between.clip(min=0) / self.n_rows) / 2 + mixing
        pairs = np.argsort(cost, kind="stable")[:count]
        return [np.where(labels == b[i], a[i], labels - (labels > b[i])) for i in pairs]

    def _estimates(self, sums: Floats, sizes: Ints) -> tuple[Floats, Floats]:
        means = sums / sizes[:, None]
        within = self.total - means.T @ sums / sizes.sum()
        return means, (1 - self.shrinkage) * within + self.shrinkage * np.diag(within.diagonal())

    @staticmethod
    def _discriminant(means: Floats, covariance: Floats, sizes: Ints) -> tuple[Floats, Floats]:
        weights = np.linalg.solve(covariance, means.T)
        return weights, np.log(sizes) - (means.T * weights).sum(axis=0) / 2

    @staticmethod
    def _sums(points: Floats, labels: Ints, k: int) -> Floats:
        return np.asarray((labels == np.arange(k)[:, None]).astype(np.float64) @ points)


def _places(sample: Sample, dims: Ints) -> Floats:
    """Each bin's place in the range that the sample's own rows cover."""
    counts, places = sample.marginal[dims, :N_BINS], sample.bins.places[dims]
    filled = counts > 0
    low, high = (
        places.min(axis=1, where=filled, initial=1),
        places.max(axis=1, where=filled, initial=0),
    )
    return np.asarray(
        ((places - low[:, None]) / np.where(high > low, high - low, np.inf)[:, None]).clip(0, 1)
    )


def _cell_variance(by_bin: Floats, counts: Ints) -> float:
    """What spreading each value up to its neighbours adds. Then no gap parts a 0 from a 1."""
    filled = np.flatnonzero(counts[:N_BINS])
    if len(filled) < 2:
        return 0.0
    lengths = np.gradient(by_bin[filled])
    return float(np.average(lengths**2, weights=counts[filled])) / 12
