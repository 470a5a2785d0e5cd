"""One round of trials (Figure 3): run on a sample, with the boxes that may win counted exactly."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.portable.trials import Boxes, Draws, trial_bounds
from gpusub.backends.types import Box, Floats, Ints
from gpusub.base.progress import Progress
from gpusub.sepc.paper.bounds import Floor
from gpusub.sepc.paper.plan import DROPPING, TrialPlan, pool_size
from gpusub.tables import Rows
from gpusub.tables.boxes import common_hull, count_boxes
from gpusub.tables.expressions import in_box
from gpusub.tables.sampling import draw_ranks

# Batches grow while they have few hits, so that an early winner prunes the later trials.
_FIRST_BATCH, _LARGEST_BATCH, _FEW_HITS = 1 << 10, 1 << 24, 1 << 10
_MOST_INTERVALS = 1 << 18  # of the boxes that wait to be counted on all rows: 5 MB
_LATER_SAMPLES = (1 << 13, 1 << 16)  # rows, between the first sample and all rows
_N_BOUNDS = 2 * (1 + len(_LATER_SAMPLES))  # an upper and a lower one in each sample


class TrialSettings(NamedTuple):
    """The settings of the paper's search. A column with a negative ``width`` is left out."""

    width: Floats
    plan: TrialPlan
    alpha: float
    beta: float
    epsilon: float
    progress: Progress
    min_dims: int = 1
    min_size: int | None = None
    n_clusters: int | None = None
    overlapping: bool = False
    merging: bool = True
    k_sets: int | None = None
    chance_share: float = 0.0  # of the rows for each column: a box has to hold more

    def draws(self, rng: np.random.Generator) -> Draws:
        """Return the seeded random draws for one round's trials."""
        return Draws(int(rng.integers(2**63)), self.plan.sample_size, 0, self.plan.n_trials)

    def floor(self, rows: Ints, *, rises: bool) -> Floor:
        """Return a round's floor, whose bounds share the part of ``epsilon`` set aside for them."""
        chance = DROPPING * self.epsilon / _N_BOUNDS
        return Floor(rows, self.beta, chance, self.plan.n_trials, self.plan.sample_size, rises)


class Counted(NamedTuple):
    """Boxes in the order of their trials, and the rows that each holds."""

    boxes: Boxes
    sizes: Ints

    def reaching(self, floor: Ints) -> "Counted":
        """Return the boxes that hold at least the floor's rows for their number of columns."""
        which = np.flatnonzero(self.sizes >= floor[self.boxes.n_dims])
        return Counted(self.boxes.at(which), self.sizes[which])

    def listed(self) -> list[tuple[Box, int]]:
        """Return each box with its size."""
        starts, dims, *bounds = self.boxes
        fields = dims.astype(np.int64), *(each.astype(np.float64) for each in bounds)
        boxes = map(Box, *(np.split(field, starts[1:-1]) for field in fields))
        return list(zip(boxes, self.sizes.tolist(), strict=False))


def run_round(
    rows: Rows, floor: Floor, settings: TrialSettings, rng: np.random.Generator
) -> list[tuple[Box, int]]:
    """Run one round, and return the boxes that reach the floor with their sizes, best first."""
    n, draws, table = len(rows), settings.draws(rng), rows.table
    if n < max(draws.sample_size, floor.rows.min()):
        return []
    rng = np.random.default_rng(draws.seed)  # What the samples draw changes no later round.
    ranks = draw_ranks(n, pool_size(n, settings.alpha), rng)
    pool, found = table.executor.keep(rows.fetch_later(ranks)), list[tuple[Box, int]]()
    while draws.start < draws.stop:
        counted, floor, draws = table.run(partial(run_trials, draws, floor, n, settings), pool)
        if len(ranks) < n and len(counted.sizes):
            counted, floor = _count_exactly(rows, counted, floor, rng)
        found = ranked(found + counted.listed(), floor)
    return found


def ranked(found: list[tuple[Box, int]], floor: Floor) -> list[tuple[Box, int]]:
    """Sort boxes by score, and keep only the best if the floor rises. Fractions keep ties exact."""
    gain = 1 / Fraction(str(floor.beta))
    scores = {pair: -pair[0] * gain ** pair[1] for pair in {(n, len(box.dims)) for box, n in found}}
    return sorted(found, key=lambda f: scores[f[1], len(f[0].dims)])[: 1 if floor.rises else None]


def run_trials(
    draws: Draws, floor: Floor, n_rows: int, settings: TrialSettings, kernels: Matrix, pool: Floats
) -> tuple[Counted, Floor, Draws]:
    """Run trials on ``pool``, a sample of ``n_rows`` rows, until done or many boxes are waiting.

    Returns the boxes that may reach the floor, the floor as they raise it, and the trials left.
    """
    kernel, m = kernels.like(pool).trials(), len(pool)
    width, k = settings.width.astype(pool.dtype), settings.k_sets or 1
    hits, need, size = np.zeros((0, 3), np.int64), floor.in_sample(m, n_rows), _FIRST_BATCH
    while draws.start < draws.stop and hits[:, 1].sum() < _MOST_INTERVALS:
        batch = draws._replace(stop=min(draws.start - size // -k * k, draws.stop))
        new = kernel.hits(batch, width, need)
        size = min(size * (4 if len(new) < _FEW_HITS else 1), _LARGEST_BATCH)
        if k > 1:
            new = _best_of_every(k, new, batch, pool, width)
        if len(new):
            floor = floor.raised(new[:, 1], new[:, 2], m, n_rows)
            hits, need = np.vstack([hits, new]), floor.in_sample(m, n_rows)
            hits = hits[hits[:, 2] >= need[hits[:, 1]]]
        if m == n_rows and not settings.overlapping:
            # Of the boxes with as many columns, only the first of the fullest can win.
            order = np.argsort(-hits[:, 2], kind="stable")
            hits = hits[np.sort(order[np.unique(hits[order, 1], return_index=True)[1]])]
            need = need.copy()
            need[hits[:, 1]] = hits[:, 2] + 1
        settings.progress.update(batch.stop - batch.start)
        draws = draws._replace(start=batch.stop)
    parts = [
        (np.nonzero(uses)[1].astype(np.int32), lower[uses], upper[uses])
        for uses, lower, upper in _bounds(hits[:, 0], draws, pool, width)
    ]
    fields = map(np.concatenate, zip(*parts, strict=True))
    return Counted(Boxes(np.append(0, hits[:, 1].cumsum()), *fields), hits[:, 2]), floor, draws


def _bounds(numbers: Ints, draws: Draws, pool: Floats, width: Floats) -> Iterator[tuple]:
    """Yield ``trial_bounds`` for some trials, as many at a time as stay in the cache."""
    for part in blocks(len(numbers) or 1, draws.sample_size * len(width), 1 << 16):
        yield trial_bounds(pool[draws.sets(numbers[part], len(pool))], width)


def _best_of_every(k: int, hits: Ints, draws: Draws, pool: Floats, width: Floats) -> Ints:
    """Keep a hit only if it is the first with most columns among its k trials (section 4.5)."""
    groups = np.unique(hits[:, 0] // k)[:, None] * k
    numbers = (groups + np.arange(min(k, draws.stop))).clip(max=draws.stop - 1)
    n_dims = [uses.sum(axis=1) for uses, *_ in _bounds(numbers.ravel(), draws, pool, width)]
    best = groups[:, 0] + np.concatenate(n_dims).reshape(numbers.shape).argmax(axis=1)
    return hits[np.isin(hits[:, 0], best)]


def _count_exactly(
    rows: Rows, counted: Counted, floor: Floor, rng: np.random.Generator
) -> tuple[Counted, Floor]:
    """Count boxes on larger samples, dropping those that cannot win, and then on all rows.

    Rival boxes differ only at the edges of one cluster. So each sample is drawn from the rows
    in their common hull, where a small one tells them apart.
    """
    rows = rows.within(in_box(common_hull(counted.boxes)))
    n = len(rows)
    for size in [*(size for size in _LATER_SAMPLES if 2 * size < n), n]:
        if len(counted.sizes) > (size < n):
            boxes, ranks = counted.boxes, draw_ranks(n * (size < n), size, rng)
            sizes = count_boxes(rows, ranks, boxes, floor.in_sample(size, n)[boxes.n_dims])
            floor = floor.raised(boxes.n_dims, sizes, size, n)
            counted = Counted(boxes, sizes).reaching(floor.in_sample(size, n))
    return counted, floor
