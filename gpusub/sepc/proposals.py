"""What SEPC proposes to the mixture: guided trials, and then the paper's blind ones."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Box, Floats, Ints
from gpusub.mixture.boxes.guided import guided_sets
from gpusub.mixture.columns.sample import Sample
from gpusub.sepc.paper.bounds import size_floor
from gpusub.sepc.paper.outliers import gap
from gpusub.sepc.paper.rounds import TrialSettings, ranked, run_trials
from gpusub.tables.sampling import draw_ranks

_ALPHA_ROWS = 200  # The blind trials' rows hold this many of a cluster that the plan promises.
_MOST_STARTS, _START_WORK = 12, 5 * 10**7  # trials times columns, in all
_BOX_SHARE = 0.25  # A trial's box holds only part of its cluster.


@dataclass(frozen=True)
class Proposals:
    """Without a width of the user's, trials run on ranks."""

    settings: TrialSettings
    has_width: bool

    def __call__(
        self, part: Sample, smallest: int, is_last: bool, rng: np.random.Generator
    ) -> Iterator[Iterator[Ints]]:
        """As a ``Proposer``."""
        yield guided_sets(part, smallest, self.settings.epsilon, rng, self.settings.progress.update)
        if is_last:
            yield self._blind_sets(part, rng)

    def starts(self, part: Sample, k: int, rng: np.random.Generator) -> Iterator[Ints]:
        """As a ``Start``. Where clusters touch, luck decides who gets the rows between them."""
        cost = k * (self.settings.plan.n_trials * part.n_columns + part.n_rows)
        count = min(max(_START_WORK // cost, 1), _MOST_STARTS)
        return (self._start(part, k, rng) for _ in range(count))

    def _start(self, part: Sample, k: int, rng: np.random.Generator) -> Ints:
        """For each row, the nearest of the boxes that ``k`` of the paper's rounds take out."""
        settings, points = self.settings, self._values(part)
        free, boxes = np.arange(part.n_rows), list[Box]()
        while len(boxes) < k and len(free) >= settings.plan.sample_size:
            own = points[free]
            # Half an even share first: the best score often goes to a few rows in many columns.
            floors = (
                size_floor(part.n_rows // (k * less), settings.min_dims, part.n_columns)
                for less in (2, 8, part.n_rows)
            )
            found = (
                b for f in floors for b in _best_boxes(part.kernels, own, f, settings, rng, True)
            )
            if (best := next(found, None)) is None:
                break
            boxes.append(best)
            free = free[~boxes[-1].holds(own)]
        return np.argmin(
            [gap(points, box, settings.width) for box in boxes] or [np.zeros(part.n_rows)], axis=0
        )

    def _blind_sets(self, part: Sample, rng: np.random.Generator) -> Iterator[Ints]:
        """The rows in the planned trials' fullest box of each number of columns."""
        settings, width = self.settings, self.settings.width
        if self.has_width:
            points = self._values(part)
        else:
            # A box is up to twice as wide, and may keep a share beta of the rows by chance.
            points, width = (
                part.ranks(rng).astype(np.float32),
                np.where(part.bins.varies, 128 * settings.beta, -1),
            )
        rows = draw_ranks(part.n_rows, math.ceil(_ALPHA_ROWS / settings.alpha), rng)
        some = points[rows].astype(part.kernels.dtype)
        least = max(
            math.ceil(_BOX_SHARE * settings.alpha * len(rows)), 2 * settings.plan.sample_size
        )
        floor = size_floor(least, max(2, settings.min_dims), part.n_columns)
        for box in _best_boxes(
            part.kernels, some, floor, settings._replace(width=width), rng, False
        ):
            yield np.flatnonzero(box.holds(points))

    @staticmethod
    def _values(part: Sample) -> Floats:
        return part.look_up(part.bins.values.astype(part.kernels.dtype), missing=np.nan)


def _best_boxes(
    kernels: Matrix,
    points: Floats,
    rows: Ints,
    settings: TrialSettings,
    rng: np.random.Generator,
    rises: bool,
) -> list[Box]:
    """Return a round's best box or, unless ``rises``, its best for each number of columns."""
    floor, draws, n = settings.floor(rows, rises=rises), settings.draws(rng), len(points)
    if n < max(draws.sample_size, rows.min()):
        return []
    counted = run_trials(draws, floor, n, settings._replace(overlapping=False), kernels, points)[0]
    return [box for box, _ in ranked(counted.listed(), floor)]
