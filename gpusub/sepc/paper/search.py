"""Rounds of trials, until no good box is left (sections 3 and 4)."""

import math
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Bools, Box, Ints
from gpusub.sepc.paper.merging import add_or_merge, merged
from gpusub.sepc.paper.rounds import (
    Settings,
    Trial,
    best_trials,
    ranked,
    rows_to_match,
    sets_to_count,
    size_floor,
    trial_box,
)
from gpusub.tables import Expression, Rows, Table
from gpusub.tables.expressions import in_box
from gpusub.tables.rows import shared
from gpusub.tables.trials import open_trials

# A box of just its own sample, in a few more columns, can outscore a true cluster. Without the
# least size of section 4.4, a large table is taken apart a sample at a time.
_LEAST_SHARE = 0.001
# Two overlapping clusters are one if they share this much of their cells.
_SUBSTANTIAL_OVERLAP = 0.5
_COMPARED = 64  # boxes to a pass, at most


class _Candidate(NamedTuple):
    box: Box
    rows: Expression
    uses: Bools  # each column
    n_cells: int


def find_boxes(table: Table, settings: Settings, rng: np.random.Generator) -> list[Box]:
    """The clusters that score as well as ``alpha`` of the rows in ``min_dims`` columns."""
    d = table.n_columns
    floor = np.maximum(
        size_floor(least_size(table.n_rows, settings), settings.min_dims, d),
        rows_to_match(settings.alpha * table.n_rows, settings.min_dims, settings.beta, d),
    )
    search = _overlapping if settings.overlapping else _disjoint
    return search(table, floor, settings, rng)


def least_size(n_rows: int, settings: Settings) -> int:
    """The fewest rows in a cluster."""
    return settings.min_size or math.ceil(_LEAST_SHARE * n_rows)


def _disjoint(table: Table, floor: Ints, settings: Settings, rng: np.random.Generator) -> list[Box]:
    """Take the best box out of the table, and search again (section 3)."""
    boxes: list[Box] = []
    free = Rows(table)
    while len(boxes) != settings.n_clusters and len(free) >= floor.min():
        best = best_trials(open_trials(free, settings.width), free.fetch, floor, settings, rng)
        if not best:
            break
        box = trial_box(free.fetch(best[0].sample), settings.width)
        if settings.merging:
            box = add_or_merge(table, boxes, box, settings.min_dims)
        else:
            boxes.append(box)
        free = free.without(in_box(box))
    return boxes


def _overlapping(
    table: Table, floor: Ints, settings: Settings, rng: np.random.Generator
) -> list[Box]:
    """Keep each good box of a single round, unless it repeats a better one (Figure 3)."""
    kept: list[_Candidate] = []
    waiting: list[_Candidate] = []
    trials = ranked(_good_trials(table, floor, settings, rng), settings.beta)
    coming, at_once = _candidates(table, trials, settings), 1
    while len(kept) != settings.n_clusters:
        new = (c for c in chain(waiting, coming) if all(merged(k.box, c.box) is None for k in kept))
        if not (waiting := list(islice(new, max(at_once, len(waiting))))):
            break
        repeats = _repeats(table, waiting, kept)
        waiting = [each for each, repeat in zip(waiting, repeats, strict=True) if not repeat]
        at_once = 1 if waiting else min(2 * at_once, _COMPARED)
        kept, waiting = kept + waiting[:1], waiting[1:]
    return [each.box for each in kept]


def _candidates(table: Table, trials: list[Trial], settings: Settings) -> Iterator[_Candidate]:
    each = 16 * settings.plan.sample_size * table.n_columns
    for part in blocks(len(trials), each, min(1024 * each, table.memory.trials)):
        sets = Rows(table).fetch(np.array([trial.sample for trial in trials[part]]))
        for trial, sample in zip(trials[part], sets, strict=True):
            box, uses = trial_box(sample, settings.width), np.zeros(table.n_columns, dtype=bool)
            uses[box.dims] = True
            yield _Candidate(box, in_box(box), uses, trial.size * trial.n_dims)


def _good_trials(
    table: Table, floor: Ints, settings: Settings, rng: np.random.Generator
) -> list[Trial]:
    if table.n_rows < settings.plan.sample_size:
        return []
    kernel = open_trials(Rows(table), settings.width)
    good: list[Trial] = []
    for samples in sets_to_count(table.n_rows, Rows(table).fetch, settings, rng):
        n_dims, counts = kernel.counts(samples, floor)
        for i in np.flatnonzero(counts):
            good.append(Trial(samples[:, i].astype(int), int(n_dims[i]), int(counts[i]), len(good)))
    return good


def _repeats(table: Table, new: list[_Candidate], kept: list[_Candidate]) -> list[bool]:
    """For each new cluster, whether a kept one shares most cells of the smaller of the two."""
    return [
        any(
            rows * np.count_nonzero(a.uses & b.uses)
            > _SUBSTANTIAL_OVERLAP * min(a.n_cells, b.n_cells)
            for b, rows in zip(kept, common, strict=True)
        )
        for a, common in zip(
            new, shared(table, [a.rows for a in new], [b.rows for b in kept]), strict=True
        )
    ]
