"""From a window to the most likely box near it, of any size and in any columns."""

import math

import numpy as np
from scipy.special import entr

from gpusub._types import Box, Floats, Ints
from gpusub.statpc.domain import Domain, bounding_box

_BINS = 24


def log_likelihood(support: Floats | Ints | int, n_rows: int, log_volume: Floats | float) -> Floats:
    """How much likelier the rows are with a uniform box of this support than with none."""
    share = np.asarray(support) / n_rows
    return n_rows * _gain(share, entr(share) + entr(1 - share), log_volume)


def _gain(share: Floats, entropy: Floats, log_volume: Floats | float) -> Floats:
    volume = np.minimum(np.exp(log_volume), 1 - 1e-12)
    gain = -share * log_volume - (1 - share) * np.log1p(-volume) - entropy
    return np.where(share > volume, gain, 0)


class Growth:
    """Steepest ascent over boxes whose bounds lie on a ladder of bins. Each step costs O(n + d)."""

    def __init__(self, points: Floats, domain: Domain) -> None:
        # Edges fall between a tied column's values, or a bin with two values would look dense.
        levels = np.maximum(np.round(1 / domain.resolution), 1)[:, None]
        self.edges = np.round(np.linspace(0, 1, _BINS + 1) * levels) / levels
        self.n_rows, d = points.shape
        # A missing value gets a bin of its own, past the last.
        bins = [self.edges[j, :-1].searchsorted(points[:, j], "right") - 1 for j in range(d)]
        self.bins = np.where(np.isnan(points.T), _BINS, np.clip(bins, 0, _BINS - 1)).astype(np.int8)
        self.first, self.last = np.triu_indices(_BINS)
        with np.errstate(divide="ignore"):
            lengths = self.edges[:, self.last + 1] - self.edges[:, self.first]
            self.log_lengths = np.ascontiguousarray(np.log(lengths))
        self.column_cost = math.log(d * len(self.first))
        self.shares = np.arange(self.n_rows + 1) / self.n_rows
        self.entropies = entr(self.shares) + entr(1 - self.shares)

    def climb(self, lead: Box, barred: Ints) -> tuple[Box, float]:
        """A local best with no ``barred`` column, and its gain after the cost of its columns."""
        d, n = self.bins.shape
        first, last, logs = np.zeros(d, dtype=int), np.full(d, _BINS), np.zeros(d)
        outside, misses = np.zeros((d, n), dtype=bool), np.zeros(n, dtype=np.int32)

        def move(j: int, start: int, end: int) -> None:
            nonlocal misses
            misses -= outside[j]
            first[j], last[j] = start, end
            logs[j] = math.log(self.edges[j, min(end + 1, _BINS)] - self.edges[j, start])
            outside[j] = (self.bins[j] < start) | (self.bins[j] > end)
            misses += outside[j]

        def score() -> float:
            likelihood = self._likelihood(n - int(np.count_nonzero(misses)), logs.sum())
            return float(likelihood) - self.column_cost * int(np.count_nonzero(last < _BINS))

        for j, lower, upper in zip(*lead, strict=True):
            move(j, *(self.edges[j, :-1].searchsorted([max(lower, 0), upper], "right") - 1))
        best = score()
        for _ in range(4 * _BINS):
            gains, starts, ends = self._best_moves(outside, misses, logs, last < _BINS)
            gains[barred] = -np.inf
            # Moves are judged one at a time, but most do not interact: keep each that still gains.
            before = best
            for j in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > best + 1e-6)]:
                undo = first[j], last[j]
                move(j, starts[j], ends[j])
                if (now := score()) > best + (gains.max() - before) / 4:
                    best = now
                else:
                    move(j, *undo)
            if best == before:
                break
        dims = np.flatnonzero(last < _BINS)
        return Box(dims, self.edges[dims, first[dims]], self.edges[dims, last[dims] + 1]), best

    def _likelihood(self, support: Ints | int, log_volume: Floats | float) -> Floats:
        """``log_likelihood``, with what depends on the support alone looked up."""
        return self.n_rows * _gain(self.shares[support], self.entropies[support], log_volume)

    def _best_moves(
        self, outside: np.ndarray, misses: Ints, logs: Floats, used: np.ndarray
    ) -> tuple[Floats, Ints, Ints]:
        """For each column, the score with its best interval or with none, the others held still."""
        d, slots = len(logs), _BINS + 1
        strays = np.flatnonzero(misses == 1)
        missed = outside.take(strays, axis=1).argmax(axis=0)
        members = self.bins.compress(misses == 0, axis=1) + slots * np.arange(d)[:, None]
        places = np.append(members, missed * slots + self.bins[missed, strays])
        below = np.zeros((d, slots + 1), dtype=int)
        np.bincount(places, minlength=d * slots).reshape(d, slots).cumsum(1, out=below[:, 1:])
        others, cost = logs.sum() - logs, self.column_cost * (used.sum() - used)
        counts = below.take(self.last + 1, axis=1) - below.take(self.first, axis=1)
        log_volumes = others[:, None] + np.where(counts > 0, self.log_lengths, 0)
        scores = self._likelihood(counts, log_volumes) - self.column_cost
        best, free = scores.argmax(axis=1), self._likelihood(below[:, -1], others)
        most = scores[np.arange(d), best]
        bounded, gains = most > free, np.maximum(most, free) - cost
        return (
            gains,
            np.where(bounded, self.first[best], 0),
            np.where(bounded, self.last[best], _BINS),
        )


def sharpened(box: Box, points: Floats, domain: Domain, margin: float) -> Box:
    """The box with each bound moved off the bins, to the likeliest value of a row.

    ``margin`` more mean gaps between rows are left on each side, for the rows not seen.
    """
    lower, upper, gaps = box.lower.copy(), box.upper.copy(), np.zeros(len(box.dims))
    box = Box(box.dims, lower, upper)
    outside = ~box.inside(points)
    misses, logs = outside.sum(axis=1), np.log(domain.shares(box))
    for i, j in enumerate(box.dims):
        misses -= outside[:, i]
        values, others = np.sort(points[misses == 0, j]), logs.sum() - logs[i]
        values, step = values[values == values], domain.resolution[j]
        first = values.searchsorted(lower[i])
        supports = np.arange(1, len(values) - first + 1)
        log_volumes = others + np.log(values[first:] - values[first] + step)
        last = first + log_likelihood(supports, len(points), log_volumes).argmax()
        log_volumes = others + np.log(values[last] - values[: last + 1] + step)
        first = log_likelihood(np.arange(last + 1, 0, -1), len(points), log_volumes).argmax()
        lower[i], upper[i], logs[i] = values[first], values[last], log_volumes[first] - others
        gaps[i] = (upper[i] - lower[i]) / (last - first + 1)
        outside[:, i] = ~((points[:, j] >= lower[i]) & (points[:, j] <= upper[i]))
        misses += outside[:, i]
    return Box(box.dims, lower - margin * gaps, upper + margin * gaps)


def one_side(box: Box, points: Floats, domain: Domain) -> Box:
    """The larger part of a box that an empty gap divides: it holds two clusters side by side."""
    members = points[box.holds(points)]
    while (edge := max(len(members) // 10, 5)) < len(members) / 2:
        ordered = np.sort(members[:, box.dims], axis=0)
        gaps = np.diff(ordered[edge - 1 : 1 - edge], axis=0) - 3 * domain.resolution[box.dims]
        shares = gaps / (ordered[-1] - ordered[0] + domain.resolution[box.dims])
        place, i = np.unravel_index(shares.argmax(), shares.shape)
        # Evenly spread values leave a gap of this share with a chance of about e^-25.
        if shares.max() * len(np.unique(ordered[:, i])) < 25:
            break
        below = members[:, box.dims[i]] <= ordered[edge - 1 + place, i]
        members = members[below if below.mean() >= 0.5 else ~below]
        box = bounding_box(members, box.dims)
    return box
