"""From the boxes of a search to the clusters that are reported."""

import numpy as np

from gpusub._types import Box
from gpusub.blocks import Blocks, Rows
from gpusub.blocks.rows import hulls, shared, sizes
from gpusub.blocks.rules import in_box

Found = tuple[Box, Rows]


def members_of(
    table: Blocks, boxes: list[Box], *, overlapping: bool, min_size: int = 1
) -> list[Found]:
    """Each box with its rows, which go to the first box that holds them unless ``overlapping``."""
    free, kept = table.rows, []
    for box in boxes:
        if len(rows := free.within(in_box(box))) >= min_size:
            free = free if overlapping else free.without(in_box(box))
            kept.append((box, rows))
    return kept


def without_intersections(clusters: list[Found]) -> list[Found]:
    """Drop each cluster whose rows and columns are only where larger clusters overlap."""
    if not clusters:
        return []
    kept, rules = [], [rows.rule for _, rows in clusters]
    for (box, rows), common in zip(
        clusters, shared(clusters[0][1].table, rules, rules), strict=True
    ):
        around = [
            other.dims
            for (other, its), count in zip(clusters, common, strict=True)
            if len(its) > len(rows) and count / len(rows) >= 0.9
        ]
        if not (around and np.isin(box.dims, np.concatenate(around)).all()):
            kept.append((box, rows))
    return kept


def trimmed(clusters: list[Found], rng: np.random.Generator, *, room: bool) -> list[Box]:
    """Each box without its empty margins, which holds the same rows of the table.

    With ``room``, some is left past the outermost rows for new ones: little where a cluster ends
    sharply, and more where it has a tail.
    """
    tight = hulls([rows for _, rows in clusters], [box.dims for box, _ in clusters])
    if not room:
        return tight
    return [with_room(*each, hull, rng) for each, hull in zip(clusters, tight, strict=True)]


def with_room(box: Box, rows: Rows, hull: Box, rng: np.random.Generator) -> Box:
    """The ``hull`` of some rows in a box, with room for new ones."""
    extent = rows.table.extent
    ordered = np.sort(rows.sample(512, rng)[:, box.dims].astype(np.float64), axis=0)
    tail = min(max(2, len(ordered) // 10), len(ordered) - 1)
    below = (ordered[tail] - ordered[: tail + 1]).mean(axis=0)
    above = (ordered[-1 - tail :] - ordered[-1 - tail]).mean(axis=0)
    lower = np.maximum.reduce([hull.lower - 2 * below, box.lower, extent.lower[box.dims]])
    upper = np.minimum.reduce([hull.upper + 2 * above, box.upper, extent.upper[box.dims]])
    counts = (ordered == ordered.round()).all(axis=0)
    lower = np.where(counts, np.minimum(np.ceil(lower), hull.lower), lower)
    upper = np.where(counts, np.maximum(np.floor(upper), hull.upper), upper)
    return Box(box.dims, lower, upper)


def clear_of_neighbours(box: Box, own: Rows, rng: np.random.Generator) -> Box:
    """A box fitted to the free rows ``own``, drawn in if its margins hold another cluster.

    Space that looked empty may hold rows already taken. Rows that are truly shared lie among the
    box's own, so a good part of them stay when it is trimmed.
    """
    tight = with_room(box, own, own.hull(box.dims), rng)
    taken, kept = sizes([own.table.rows.within(in_box(each)) for each in (box, tight)]) - len(own)
    return tight if kept < 0.1 * taken else box
