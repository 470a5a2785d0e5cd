"""Merging of nearly identical clusters (section 5.2)."""

import numpy as np

from gpusub.backends.types import Box
from gpusub.tables import Table
from gpusub.tables.expressions import in_box
from gpusub.tables.rows import shared

# A piece of a cluster gains or loses a column or two by chance. A cluster that differs from
# another in more than a fifth of their columns is a different one.
_SHARED_COLUMNS = 0.8
# In half-widths. Neighbours that merely touch are a whole half-width or more apart.
_OFF_CENTRE = 0.6
# On their common columns, a piece's box holds mostly the rows that the other's does.
_SHARED_ROWS = 0.8


def merged(first: Box, second: Box) -> Box | None:
    """The box around both on their common columns, if they are nearly identical.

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
    if (np.abs(centre[0] - centre[1]) > _OFF_CENTRE * radius.max(axis=0)).any():
        return None
    return Box(dims, lower.min(axis=0), upper.max(axis=0))


def add_or_merge(table: Table, boxes: list[Box], box: Box, min_dims: int) -> Box:
    """Merge ``box`` into a near duplicate in ``boxes``, or append it. Returns its final form."""
    for number, other in enumerate(boxes):
        both = merged(other, box)
        if both is not None and len(both.dims) >= min_dims:
            pair = [in_box(x.only(np.isin(x.dims, both.dims))) for x in (other, box)]
            counts = shared(table, pair, pair)
            if counts[0, 1] >= _SHARED_ROWS * counts.diagonal().min():
                boxes[number] = both
                return both
    boxes.append(box)
    return box
