"""The paper's method to the letter (``refine=False``)."""

import math

import numpy as np

from gpusub._types import Box, Ints
from gpusub.backends import Table
from gpusub.sepc.rounds import (
    Settings,
    Trial,
    best_trials,
    draw_batches,
    ranked,
    rows_to_match,
    size_floor,
    trial_box,
)
from gpusub.sepc.twins import add_or_merge, merged

# A box of just its own sample, in a few more columns, can outscore a true cluster. Without the
# least size of section 4.4, a large table is taken apart a sample at a time.
_LEAST_SHARE = 0.001
# Two overlapping clusters are one if they share this much of their cells.
_SUBSTANTIAL_OVERLAP = 0.5


def literal_boxes(table: Table, settings: Settings, rng: np.random.Generator) -> list[Box]:
    """The clusters that score as well as ``alpha`` of the rows in ``min_dims`` columns."""
    d = table.n_columns
    floor = np.maximum(
        size_floor(
            settings.min_size or math.ceil(_LEAST_SHARE * table.n_rows), settings.min_dims, d
        ),
        rows_to_match(settings.alpha * table.n_rows, settings.min_dims, settings.beta, d),
    )
    search = _overlapping if settings.overlapping else _disjoint
    return search(table, floor, settings, rng)


def _disjoint(table: Table, floor: Ints, settings: Settings, rng: np.random.Generator) -> list[Box]:
    """Take the best box out of the table, and search again (section 3)."""
    boxes: list[Box] = []
    free = np.ones(table.n_rows, dtype=bool)
    while len(boxes) != settings.n_clusters:
        best = best_trials(table, np.flatnonzero(free), floor, settings, rng)
        if not best:
            break
        box = trial_box(table.fetch(best[0].sample), settings.width)
        free[table.rows_in(add_or_merge(table, boxes, box, settings.min_dims))] = False
    return boxes


def _overlapping(
    table: Table, floor: Ints, settings: Settings, rng: np.random.Generator
) -> list[Box]:
    """Keep each good box of a single round, unless it repeats a better one (Figure 3)."""
    boxes: list[Box] = []
    members: list[np.ndarray] = []
    trials = ranked(_good_trials(table, floor, settings, rng), settings.beta)
    for start in range(0, len(trials), 1024):
        samples = np.array([trial.sample for trial in trials[start : start + 1024]])
        for sample in table.fetch(samples.ravel()).reshape(*samples.shape, -1):
            box = trial_box(sample, settings.width)
            if any(merged(other, box) is not None for other in boxes):
                continue
            rows = table.rows_in(box)
            if not any(_repeats(box, rows, *kept) for kept in zip(boxes, members, strict=True)):
                boxes.append(box)
                members.append(np.isin(np.arange(table.n_rows), rows, kind="table"))
                if len(boxes) == settings.n_clusters:
                    return boxes
    return boxes


def _good_trials(
    table: Table, floor: Ints, settings: Settings, rng: np.random.Generator
) -> list[Trial]:
    if table.n_rows < settings.plan.sample_size:
        return []
    kernel = table.trials(np.arange(table.n_rows), settings.width)
    good: list[Trial] = []
    for samples in draw_batches(table.n_rows, settings.plan, rng):
        n_dims, sizes = kernel.counts(samples, floor)
        for i in np.flatnonzero(sizes):
            good.append(Trial(samples[:, i].astype(int), int(n_dims[i]), int(sizes[i]), len(good)))
        settings.on_trials(samples.shape[1])
    return good


def _repeats(box: Box, rows: Ints, other: Box, in_other: np.ndarray) -> bool:
    """Whether most cells of the smaller cluster are in the larger."""
    shared = np.count_nonzero(in_other[rows]) * len(np.intersect1d(box.dims, other.dims))
    smaller = min(len(rows) * len(box.dims), int(in_other.sum()) * len(other.dims))
    return bool(shared > _SUBSTANTIAL_OVERLAP * smaller)
