"""What SEPC proposes to the mixture: guided trials, and then the paper's blind ones."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpusub.backends.types import Box, Floats, Ints
from gpusub.mixture.boxes.guided import guided_sets
from gpusub.mixture.columns.sample import Sample
from gpusub.sepc.paper.outliers import gap
from gpusub.sepc.paper.rounds import Settings, best_trials, size_floor, trial_box
from gpusub.tables.sampling import draw_ranks

_ALPHA_ROWS = 200  # The blind trials' rows hold this many of a cluster that the plan promises.
_MOST_STARTS, _START_WORK = 12, 5 * 10**7  # trials times columns, in all
_BOX_SHARE = 0.25  # A trial's box holds only part of its cluster.


@dataclass(frozen=True)
class Proposals:
    """Without a width of the user's, trials run on ranks."""

    settings: Settings
    has_width: bool

    def __call__(
        self, part: Sample, smallest: int, is_last: bool, rng: np.random.Generator
    ) -> Iterator[Iterator[Ints]]:
        """As a ``Proposer``."""
        yield guided_sets(part, smallest, self.settings.epsilon, rng, self.settings.on_trials)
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
        table, free, boxes = part.kernels.like(points), np.arange(part.n_rows), list[Box]()
        while len(boxes) < k and len(free) >= settings.plan.sample_size:
            own = points[free]
            kernel, fetch = table.trials(free, settings.width), own.__getitem__
            # Half an even share first: the best score often goes to a few rows in many columns.
            floors = (
                size_floor(part.n_rows // (k * less), settings.min_dims, part.n_columns)
                for less in (2, 8, part.n_rows)
            )
            if (
                best := next(
                    (b for f in floors for b in best_trials(kernel, fetch, f, settings, rng)), None
                )
            ) is None:
                break
            boxes.append(trial_box(own[best.sample], settings.width))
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
        kernel = part.kernels.like(some).trials(np.arange(len(rows)), width)
        least = max(
            math.ceil(_BOX_SHARE * settings.alpha * len(rows)), 2 * settings.plan.sample_size
        )
        floor = size_floor(least, max(2, settings.min_dims), part.n_columns)
        own = replace(settings, width=width)
        for trial in best_trials(kernel, some.__getitem__, floor, own, rng, runners_up=True):
            yield np.flatnonzero(trial_box(some[trial.sample], width).holds(points))

    @staticmethod
    def _values(part: Sample) -> Floats:
        return part.look_up(part.bins.values.astype(part.kernels.dtype), missing=np.nan)
