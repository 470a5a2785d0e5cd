"""SEPC's outer loop: rounds of trials until no good box is left (sections 3 and 4)."""

import math
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Bools, Box, Ints
from gpusub.sepc.paper.bounds import rows_to_match, size_floor
from gpusub.sepc.paper.merging import add_or_merge, merged
from gpusub.sepc.paper.rounds import TrialSettings, run_round
from gpusub.tables import Expression, Rows, Table
from gpusub.tables.expressions import in_box
from gpusub.tables.rows import shared

# A box of just its own sample, in a few more columns, can outscore a true cluster. Without the
# least size of section 4.4, a large table is taken apart a sample at a time.
_LEAST_SHARE = 0.001
_LEAST_SETS = 10  # so that a trial's own rows are a small part of its count
# Two overlapping clusters are one if they share this much of their cells.
_SUBSTANTIAL_OVERLAP = 0.5
_COMPARED = 64  # boxes to a pass, at most


class _Candidate(NamedTuple):
    box: Box
    rows: Expression
    uses: Bools  # each column
    n_cells: int


def find_boxes(table: Table, settings: TrialSettings, rng: np.random.Generator) -> list[Box]:
    """Find the boxes that score as well as ``alpha`` of the rows in ``min_dims`` columns."""
    d = table.n_columns
    floor = np.maximum(
        size_floor(least_size(table.n_rows, settings), settings.min_dims, d),
        rows_to_match(settings.alpha * table.n_rows, settings.min_dims, settings.beta, d),
    )
    search = _overlapping if settings.overlapping else _disjoint
    return search(table, floor, settings, rng)


def least_size(n_rows: int, settings: TrialSettings) -> int:
    """Return ``min_size``, or a default that admits any cluster with ``alpha`` of the rows."""
    own_rows = min(_LEAST_SETS * settings.plan.sample_size, settings.alpha * n_rows / 2)
    return settings.min_size or math.ceil(max(_LEAST_SHARE * n_rows, own_rows))


def _round(
    rows: Rows, floor: Ints, number: int, settings: TrialSettings, rng: np.random.Generator
) -> list[tuple[Box, int]]:
    settings.progress.begin(f"round {number}", settings.plan.n_trials)
    by_chance = (len(rows) * settings.chance_share ** np.arange(len(floor))).astype(np.int64)
    least = settings.floor(np.maximum(floor, by_chance), rises=not settings.overlapping)
    return run_round(rows, least, settings, rng)


def _disjoint(
    table: Table, floor: Ints, settings: TrialSettings, rng: np.random.Generator
) -> list[Box]:
    """Find disjoint clusters by removing each round's best box from the table (section 3)."""
    boxes: list[Box] = []
    free = Rows(table)
    for number in count(1):
        if len(boxes) == settings.n_clusters or len(free) < floor.min():
            break
        if not (best := _round(free, floor, number, settings, rng)):
            break
        box = best[0][0]
        if settings.merging:
            box = add_or_merge(table, boxes, box, settings.min_dims)
        else:
            boxes.append(box)
        free = free.without(in_box(box))
    return boxes


def _overlapping(
    table: Table, floor: Ints, settings: TrialSettings, rng: np.random.Generator
) -> list[Box]:
    """Find overlapping clusters: one round's good boxes that repeat no better one (Figure 3)."""
    kept: list[_Candidate] = []
    waiting: list[_Candidate] = []
    good = _round(Rows(table), floor, 1, settings, rng)
    columns, at_once = np.arange(table.n_columns), 1
    coming = (_Candidate(b, in_box(b), np.isin(columns, b.dims), n * len(b.dims)) for b, n in good)
    while len(kept) != settings.n_clusters:
        new = (c for c in chain(waiting, coming) if all(merged(k.box, c.box) is None for k in kept))
        if not (waiting := list(islice(new, max(at_once, len(waiting))))):
            break
        repeats = _repeats(table, waiting, kept)
        waiting = [each for each, repeat in zip(waiting, repeats, strict=True) if not repeat]
        at_once = 1 if waiting else min(2 * at_once, _COMPARED)
        kept, waiting = kept + waiting[:1], waiting[1:]
    return [each.box for each in kept]


def _repeats(table: Table, new: list[_Candidate], kept: list[_Candidate]) -> list[bool]:
    """Return whether each new cluster substantially overlaps one that was kept."""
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
