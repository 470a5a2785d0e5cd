"""Counting the rows of a table in many boxes, in one pass (Olson and Lyons 2010, section 4.5)."""

from functools import partial

import numpy as np

from gpusub.backends.portable.transfer import BLOCK_CELLS, blocks
from gpusub.backends.portable.trials import Boxes
from gpusub.backends.types import Box, Floats, Ints
from gpusub.tables.block import Block, Expression
from gpusub.tables.rows import Rows

_CELL_BYTES = 18  # its copy, its codes and its bitsets


def count_boxes(rows: Rows, ranks: Ints, boxes: Boxes, need: Ints) -> Ints:
    """Count the chosen rows in each box, giving 0 where the count is below its ``need``.

    ``ranks`` chooses the rows that count. If it is empty, all do.
    """
    table, size = rows.table, len(ranks) or len(rows)
    limit = min(BLOCK_CELLS, table.memory.trials // _CELL_BYTES)
    chosen = rows.by_block(ranks) if len(ranks) else rows.where_present(...)
    task = partial(_count, rows.mask, limit, boxes, size - need)
    counts = table.reduce({i: partial(task, own) for i, own in chosen.items()}, sum)
    return np.asarray(counts * (counts >= need))


def common_hull(boxes: Boxes) -> Box:
    """Return the smallest box around some boxes, on the columns that all of them use."""
    dims, uses = np.unique(boxes.dims, return_counts=True)
    lower, upper = _span(boxes)[:, dims].astype(np.float64)
    return Box(dims.astype(np.int64), lower, upper).only(uses == len(boxes.n_dims))


def _span(boxes: Boxes) -> Floats:
    """Return each column's least lower bound and greatest upper bound."""
    span = np.full((2, boxes.dims.max() + 1), [[np.inf], [-np.inf]], boxes.lower.dtype)
    np.minimum.at(span[0], boxes.dims, boxes.lower)
    np.maximum.at(span[1], boxes.dims, boxes.upper)
    return span


def _count(
    rows: Expression, limit: int, boxes: Boxes, spare: Ints, ranks: Ints, block: Block
) -> Ints:
    """Count how many of a block's chosen rows lie in each box.

    A box with more than ``spare`` rows outside it cannot win, so its count is left unfinished.
    """
    positions, counts = block.positions(rows)[ranks], np.zeros(len(spare), np.int64)
    dims, places = np.unique(boxes.dims, return_inverse=True)
    span, boxes = _span(boxes)[:, dims], boxes._replace(dims=places.astype(np.int32))
    for part in blocks(len(positions), len(dims), limit):
        need = part.stop - spare - counts
        if len(live := np.flatnonzero(need <= part.stop - part.start)):
            kernel = block.matrix.part(positions[part], dims).trials(span)
            counts[live] += kernel.count_boxes(boxes.at(live), need[live])
    return counts
