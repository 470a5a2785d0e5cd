"""Merging of nearly identical clusters (section 5.2)."""

import numpy as np

from gpusub.backends.types import Box
from gpusub.tables import Table
from gpusub.tables.expressions import in_box
from gpusub.tables.rows import shared

# A fragment of a cluster gains or loses a column or two by chance. A cluster that differs from
# another in more than a fifth of their columns is a different one.
_SHARED_COLUMNS = 0.8
# In half-widths. Neighbours that merely touch are a whole half-width or more apart.
_OFF_CENTRE = 0.6
# On their common columns, a fragment's box holds mostly the rows that the other's does.
_SHARED_ROWS = 0.8
# A box whose rows are this much an earlier cluster's adds only that cluster's tails.
_REPEATED_ROWS = 0.95


def merged(first: Box, second: Box, off_centre: float = _OFF_CENTRE) -> Box | None:
    """Return the hull of two nearly identical boxes on their common columns, or else None.

    Such boxes share most of their columns, and in each of those their centres are close.
    """
    dims, i, j = np.intersect1d(first.dims, second.dims, assume_unique=True, return_indices=True)
    if len(dims) < _SHARED_COLUMNS * (len(first.dims) + len(second.dims) - len(dims)):
        return None
    lower, upper = (
        np.stack([first.lower[i], second.lower[j]]),
        np.stack([first.upper[i], second.upper[j]]),
    )
    radius = (upper - lower) / 2
    centre = lower + radius
    if (np.abs(centre[0] - centre[1]) > off_centre * radius.max(axis=0)).any():
        return None
    return Box(dims, lower.min(axis=0), upper.max(axis=0))


def add_or_merge(table: Table, boxes: list[Box], box: Box, min_dims: int) -> Box:
    """Merge ``box`` into a near duplicate, or append it if it is new; return its final form."""
    for number, other in enumerate(boxes):
        both = merged(other, box, off_centre=2)  # They touch. Their rows decide.
        if both is not None and len(both.dims) >= min_dims:
            pair = [in_box(x.only(np.isin(x.dims, both.dims))) for x in (other, box)]
            counts = shared(table, pair, pair)
            if counts[0, 1] >= _SHARED_ROWS * counts.diagonal().min():
                boxes[number] = both
                return both
    common = shared(table, [in_box(box)], list(map(in_box, [box, *boxes])))[0]
    if common[1:].max(initial=0) < _REPEATED_ROWS * common[0]:
        boxes.append(box)
    return box
