"""The default's reassigning phase, which scores all rows in one kernel call."""

from collections.abc import Callable

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.rocat.merging import merge_alike
from gpusub.rocat.paper.model import LEAST_GAIN, Block, Model
from gpusub.rocat.paper.reassigning import best_prefix, column_changes

BIT = 1 << 24  # Kernels add whole numbers, so that every back end gets the same total.


def reassign(model: Model, on_step: Callable[[int], object]) -> None:
    """Update each cluster's rows and columns until the description length stops falling."""
    n_steps = 0
    while n_steps < (n_steps := len(model.lengths)):
        merge_alike(model)
        for block in model.largest_first():
            _choose_columns(model, _move_rows(model, block))
            on_step(1)


def in_bits(*by_depth: Floats) -> Ints:
    """Convert code lengths to fixed-point weights, for cells in 0, 1, and 2 or more clusters."""
    return np.rint(np.array(by_depth) * BIT).astype(np.int64)


def _move_rows(model: Model, block: Block) -> Block:
    """Move all rows that would each shorten the description into or out of a cluster.

    If together they do not, the better half is tried, and so on.
    """
    coding, size, k = model.coding, len(block.rows), len(block.dims)
    inside = np.zeros(coding.n_rows, dtype=bool)
    inside[block.rows] = True
    changes, every = np.zeros(coding.n_rows), np.arange(len(block.counts))
    for step, rows in ((1, np.flatnonzero(~inside)), (-1, block.rows)):
        if len(rows):
            own = coding.change(block.counts, every, step)
            # A cell leaves or joins the outside only if no other cluster covers it.
            alone = own + coding.change(model.outside, every, -step)
            weights = in_bits(alone, own, own) if step > 0 else in_bits(own, alone, own)
            table = coding.assignments(size + step, k) - coding.assignments(size, k)
            changes[rows] = model.tallies.sums(rows, block.dims, weights) / BIT + table
    movers = np.flatnonzero(changes < -LEAST_GAIN)
    movers = movers[np.argsort(changes[movers], kind="stable")]
    while len(movers):
        moved = inside.copy()
        moved[movers] ^= True
        if np.count_nonzero(moved) > 1 and (
            new := model.replace([block], [(np.flatnonzero(moved), block.dims)])
        ):
            return new[0]
        movers = movers[: len(movers) // 2]
    return block


def _choose_columns(model: Model, block: Block) -> None:
    """Give a cluster the columns that shorten the description most, or drop it if none do.

    The paper ranks columns by entropy. Given the rows, each column's gain is known exactly, and
    does not favour columns with few categories.
    """
    changes = column_changes(model, block)
    # Covering the noise around a block would code it just as well, but be no cluster.
    changes[~model.is_compact(block.counts, len(block.rows))] = np.inf
    order = np.argsort(changes, kind="stable")
    count, change = best_prefix(model.coding, len(block.rows), changes[order])
    dims = np.sort(order[: count if change < 0 else 0])
    if not np.array_equal(dims, block.dims):
        model.replace([block], [(block.rows, dims)])
