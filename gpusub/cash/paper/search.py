"""The search for one dense hyperplane (section 3.4): branch and bound, in large batches."""

import math

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.portable.cells import MIDDLE, in_bins
from gpusub.backends.types import Flat, Floats, Ints
from gpusub.cash.paper.budget import Budget
from gpusub.cash.paper.hough import enclosing_balls, halved, whole_space
from gpusub.cash.paper.refit import refit_hyperplane
from gpusub.cash.paper.settings import bulk_of

_FIRST_BEAM, _WIDENING = 256, 16  # cells kept at each level, and how that number grows
_HOPELESS = 8  # A search that cannot end takes one part in so many of its cells, for a wide beam.
_BATCH_ANGLES = 1 << 17  # cells times columns: a few MB, and enough to fill a GPU
_REFIT_CELLS = 256  # that take as long to count as one refit does
_ROUNDING_BINS = 0.01  # far more than float32 errs by


class HyperplaneSearch:
    """A branch-and-bound search for a hyperplane with ``min_size`` points within ``tolerance``."""

    def __init__(
        self,
        kernels: Matrix,
        points: Floats,
        min_size: int,
        tolerance: float,
        leaf_angle: float,
        budget: Budget,
    ) -> None:
        self.points, self.min_size, self.tolerance, self.budget = (
            points,
            min_size,
            tolerance,
            budget,
        )
        (centre, self.reach), self.d = bulk_of(points), points.shape[1]
        self.kernel = kernels.cells(in_bins((points - centre) / self.reach))
        self.margin = MIDDLE * tolerance / self.reach + _ROUNDING_BINS
        # Splitting a smaller cell would hardly shorten the points' intervals.
        self.leaf = max(max(self.margin, 2) / MIDDLE / 4, leaf_angle * math.sqrt(self.d - 1))
        self.is_complete = False  # whether all hyperplanes have been ruled out
        self.forecast = 0.0  # the estimated cells of a complete search

    def run(self, allowance: int, stage: str, rng: np.random.Generator) -> Flat | None:
        """Return a dense hyperplane, or None if there is none or ``allowance`` is too few cells.

        Beam searches go first. They find a clear hyperplane soon, and they forecast the cells of
        a complete search, which starts only if it can end.
        """
        n_levels = math.ceil((self.d - 1) * max(-math.log2(self.leaf), 1))
        width = min(_FIRST_BEAM, 2 + allowance // (2 * n_levels))
        total, reserve = 2.0 * width * n_levels, self.budget.left - allowance
        while True:
            before = self.budget.left
            self.budget.progress.begin(stage, math.ceil(total))
            if (found := self._descend(width, reserve, rng)) or self.is_complete or not width:
                return found
            spent, left = before - self.budget.left, self.budget.left - reserve
            growth = (
                _WIDENING
                if self.forecast <= left
                else min(_WIDENING, left // _HOPELESS // (spent or 1))
            )
            if self.forecast <= min(left, _WIDENING**2 * spent):
                width, total = 0, self.forecast
            elif left and growth > 1:
                width, total = growth * width, growth * spent
            else:
                return None

    def _descend(self, beam: int, reserve: int, rng: np.random.Generator) -> Flat | None:
        """Split dense cells level by level, keeping ``beam`` of each level, or all if it is 0."""
        batch = beam or max(_BATCH_ANGLES // self.d, 1)
        stack, self.forecast, is_whole = [whole_space(self.d)], 0.0, True
        while stack:
            cells = halved(_pop(stack, batch))
            while cells.shape[1] <= min(batch, _FIRST_BEAM):
                cells = halved(cells)
            if not self._afford(cells.shape[1], reserve):
                return None
            self.forecast += float(cells[-1].sum(dtype=np.float64))
            balls = enclosing_balls(cells)
            counts = self.kernel.count(balls, self.margin)
            is_dense, is_leaf = counts >= self.min_size, balls[-1] <= self.leaf
            if is_dense.any() and (found := self._refit(balls[:, counts.argmax()])):
                return found
            leaves = np.flatnonzero(is_dense & is_leaf)
            self.forecast += _REFIT_CELLS * float(cells[-1, leaves].sum(dtype=np.float64))
            is_whole &= not (beam and len(leaves))
            for leaf in () if beam else leaves:
                if not self._afford(_REFIT_CELLS, reserve) or (
                    found := self._refit(balls[:, leaf])
                ):
                    return found
            kept: Ints = np.flatnonzero(is_dense & ~is_leaf)
            if 0 < beam < len(kept):
                kept, is_whole = _thinned(cells, kept, counts[kept], beam, rng), False
            stack += [cells.take(kept, axis=1)] * bool(len(kept))
        self.is_complete = is_whole
        return None

    def _afford(self, n_cells: int, reserve: int) -> bool:
        return self.budget.take(min(n_cells, self.budget.left - reserve)) == n_cells

    def _refit(self, ball: Floats) -> Flat | None:
        band = self.tolerance + min(float(ball[-1]), 1) * self.reach / 2
        return refit_hyperplane(self.points, ball[:-1], band, self.tolerance, self.min_size)


def _pop(stack: list[Floats], count: int) -> Floats:
    """Take up to ``count`` of the deepest cells, so that the stack stays a few batches long."""
    cells = stack.pop()
    while stack and cells.shape[1] < count:
        cells = np.concatenate([stack.pop(), cells], axis=1)
    stack += [cells[:, :-count]] * (cells.shape[1] > count)
    return cells[:, -count:]


def _thinned(cells: Floats, kept: Ints, counts: Ints, beam: int, rng: np.random.Generator) -> Ints:
    """Choose ``beam`` cells to split further: half with the most points, and half at random.

    The random ones' weights are raised in place, so that the weights estimate the size of a
    complete search (Knuth 1975).
    """
    fullest, rest = np.split(kept[np.argsort(-counts, kind="stable")], [(beam + 1) // 2])
    drawn = rng.choice(rest, beam // 2, replace=False)
    cells[-1, drawn] = cells[-1, drawn].clip(max=1e20) * (len(rest) / max(len(drawn), 1))
    return np.append(fullest, drawn)
