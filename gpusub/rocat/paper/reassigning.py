"""The reassigning phase of Algorithm 1: each cluster's rows, then its columns."""

from collections.abc import Callable

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.rocat.paper.coding import Coding
from gpusub.rocat.paper.model import LEAST_GAIN, Block, Model


def reassign(model: Model, values: Ints, on_step: Callable[[int], object]) -> None:
    """Update the clusters' rows and then their columns, until no cluster changes.

    ``values`` is the encoded table, on the host.
    """
    n_steps = 0
    while n_steps < (n_steps := len(model.lengths)):
        changed = []
        for block in model.blocks.copy():
            changed += (
                model.replace([block], [(_best_rows(model, block, values), block.dims)]) or []
            )
            on_step(1)
        for block in changed:
            model.replace([block], [(block.rows, _best_columns(model, block))])


def column_changes(model: Model, block: Block) -> Floats:
    """Return the change in description length from having each column in a cluster."""
    coding, counts, own = model.coding, model.tallies.count(block.rows), model.values_in(block.dims)
    without, within = model.outside + counts[1] * own, model.outside - counts[0] * ~own
    return coding.columns(block.counts) + coding.columns(within) - coding.columns(without)


def best_prefix(coding: Coding, size: int, changes: Floats) -> tuple[int, float]:
    """Return how many ranked columns a cluster should take, and the change in length."""
    totals = changes.cumsum() + coding.assignments(size, np.arange(1, len(changes) + 1))
    return int(totals.argmin()) + 1, float(totals.min())


def _best_columns(model: Model, block: Block) -> Ints:
    """Return the columns of least entropy (equation 3), as many as give the shortest code."""
    order = np.argsort(model.coding.entropies(block.counts).round(6), kind="stable")
    count, _ = best_prefix(model.coding, len(block.rows), column_changes(model, block)[order])
    return np.sort(order[:count])


def _best_rows(model: Model, block: Block, values: Ints) -> Ints:
    """Return a cluster's rows after the moves that shorten the description.

    Rows that are equal in the cluster's columns move together. All such sets are scored at once,
    and those that would gain are then tried in turn, best first.
    """
    coding, dims = model.coding, block.dims
    inside = np.isin(model.all_rows, block.rows)
    alone = np.ones((coding.n_rows, len(dims)), dtype=np.int64)  # cells of no other cluster
    for other in model.blocks:
        if other is not block:
            alone[np.ix_(other.rows, np.isin(dims, other.dims))] = 0
    sets, set_of, sizes = np.unique(
        np.c_[inside, values[:, dims]], axis=0, return_inverse=True, return_counts=True
    )
    step, own = 1 - 2 * sets[:, :1].astype(np.int64), sets[:, 1:]
    joining, freed = step * sizes[:, None], np.zeros(own.shape, dtype=np.int64)
    np.subtract.at(freed, set_of, step[set_of] * alone)
    counts, outside, size = block.counts.copy(), model.outside.copy(), len(block.rows)

    def changes(which: Ints) -> Floats:
        cells = coding.change(counts, own[which], joining[which])
        cells += coding.change(outside, own[which], freed[which])
        then = size + joining[which, 0]
        tables = coding.assignments(then, len(dims)) - coding.assignments(size, len(dims))
        return np.where(then > 1, cells.sum(axis=1) + tables, np.inf)

    first, moved = changes(np.arange(len(sets))), np.zeros(len(sets), dtype=bool)
    for one in np.argsort(first.round(6), kind="stable")[: np.count_nonzero(first < -LEAST_GAIN)]:
        if changes(one[None])[0] < -LEAST_GAIN:
            counts[own[one]] += joining[one]
            outside[own[one]] += freed[one]
            size, moved[one] = size + joining[one, 0], True
    return np.flatnonzero(inside ^ moved[set_of])
