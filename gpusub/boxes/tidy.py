"""From the boxes of a search to the clusters that are reported."""

import numpy as np

from gpusub._sampling import at_most
from gpusub._types import Box, Ints
from gpusub.backends import Table


def members_of(
    table: Table, boxes: list[Box], *, overlapping: bool, min_size: int = 1
) -> list[tuple[Box, Ints]]:
    """Each box with its rows, which go to the first box that holds them unless ``overlapping``."""
    free = np.ones(table.n_rows, dtype=bool)
    kept = []
    for box in boxes:
        rows = table.rows_in(box)
        rows = rows if overlapping else rows[free[rows]]
        if len(rows) >= min_size:
            free[rows] = False
            kept.append((box, rows))
    return kept


def without_intersections(clusters: list[tuple[Box, Ints]]) -> list[tuple[Box, Ints]]:
    """Drop each cluster whose rows and columns are only where larger clusters overlap."""
    kept = []
    for box, rows in clusters:
        around = [
            other.dims
            for other, its in clusters
            if len(its) > len(rows) and np.isin(rows, its, kind="table").mean() >= 0.9
        ]
        if not (around and np.isin(box.dims, np.concatenate(around)).all()):
            kept.append((box, rows))
    return kept


def trimmed(table: Table, box: Box, rows: Ints, rng: np.random.Generator, *, room: bool) -> Box:
    """The box without its empty margins, which holds the same rows of the table.

    With ``room``, some is left past the outermost rows for new ones: little where a cluster ends
    sharply, and more where it has a tail.
    """
    hull = table.hull(rows, box.dims)
    if not room:
        return hull
    ordered = np.sort(table.fetch(at_most(rows, 512, rng))[:, box.dims].astype(np.float64), axis=0)
    tail = min(max(2, len(ordered) // 10), len(ordered) - 1)
    below = (ordered[tail] - ordered[: tail + 1]).mean(axis=0)
    above = (ordered[-1 - tail :] - ordered[-1 - tail]).mean(axis=0)
    lower = np.maximum.reduce([hull.lower - 2 * below, box.lower, table.extent.lower[box.dims]])
    upper = np.minimum.reduce([hull.upper + 2 * above, box.upper, table.extent.upper[box.dims]])
    counts = (ordered == ordered.round()).all(axis=0)
    lower = np.where(counts, np.minimum(np.ceil(lower), hull.lower), lower)
    upper = np.where(counts, np.maximum(np.floor(upper), hull.upper), upper)
    return Box(box.dims, lower, upper)


def clear_of_neighbours(table: Table, box: Box, own: Ints, rng: np.random.Generator) -> Box:
    """A box fitted to the free rows ``own``, drawn in if its margins hold another cluster.

    Space that looked empty may hold rows already taken. Rows that are truly shared lie among the
    box's own, so a good part of them stay when it is trimmed.
    """
    tight = trimmed(table, box, own, rng, room=True)
    shared, kept = (len(table.rows_in(each)) - len(own) for each in (box, tight))
    return tight if kept < 0.1 * shared else box
