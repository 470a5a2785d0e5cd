"""The search of the parameter space (section 3.4), with many paths to each kernel call."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Bools, Ints
from gpusub.cash.paper.budget import Budget
from gpusub.cash.paper.hough import Grid, Space

_QUEUE_BYTES = 32 << 20
_BATCH_AXES = 1 << 15  # cells times axes in a batch


class _Cells(NamedTuple):
    place: Ints
    depth: Ints
    size: Ints

    def at(self, which: Ints | Bools) -> "_Cells":
        return _Cells(*(each[which] for each in self))


def dense_leaves(space: Space, grid: Grid, min_size: int, budget: Budget) -> Iterator[Ints]:
    """Each cell of full depth that ``min_size`` rows cross. The caller may take them.

    A path follows the fuller half at each split, and queues the other. The search starts with one
    path at a time, as in the paper, and follows more at once the longer it finds nothing.
    """
    d = space.dimension
    queue = _Cells(np.zeros((1, d), np.int32), np.zeros(1, np.int32), np.array([len(space.rows)]))
    width = 1
    while len(queue.size) and len(space.rows) >= min_size:
        if budget.left <= 0:
            budget.ran_out = True
            return
        paths, queue = _pop(queue, min(width, 1 + budget.left // 8))
        width = min(4 * width, max(_BATCH_AXES // d, 1))
        leaves, passed = _descend(paths, space, grid, min_size, budget)
        queue = _joined([queue, *passed])
        stale = False
        for number in np.argsort(-leaves.size, kind="stable"):
            leaf = leaves.at(number[None])
            if budget.left <= 0:
                budget.ran_out = True
                return
            if not stale or _sizes(leaf.place, leaf.depth, space, grid, budget)[0] >= min_size:
                yield leaf.place[0]
                stale |= space.keep_free()
            if len(space.rows) < min_size:
                return
        if stale:  # Step 4. A count can only have fallen, so an old one errs on the safe side.
            width = 1
            if len(queue.size) * d <= _BATCH_AXES:
                queue = queue._replace(size=_sizes(queue.place, queue.depth, space, grid, budget))
                queue = queue.at(queue.size >= min_size)


def _pop(queue: _Cells, count: int) -> tuple[_Cells, _Cells]:
    """The fullest cells, and among equals the smallest; and the rest.

    A queue that is too long gives its deepest cells instead. Depth first, it cannot grow further.
    """
    size, depth = queue.size.astype(np.int64), queue.depth.astype(np.int64)
    too_long = queue.place.nbytes + 12 * len(size) > _QUEUE_BYTES
    priority = depth << 32 | size if too_long else size << 24 | depth
    count = min(count, len(size))
    least = np.partition(priority, -count)[-count]
    chosen = priority > least
    chosen[np.flatnonzero(priority == least)[: count - np.count_nonzero(chosen)]] = True
    return queue.at(chosen), queue.at(~chosen)


def _descend(
    paths: _Cells, space: Space, grid: Grid, min_size: int, budget: Budget
) -> tuple[_Cells, list[_Cells]]:
    """Follow paths until they end. Returns the leaves, and the dense cells that were passed by."""
    leaves: list[_Cells] = []
    passed: list[_Cells] = []
    ahead: list[Ints] = []
    while True:
        ended = paths.depth == len(grid.axes)
        leaves.append(paths.at(ended))
        paths = paths.at(~ended)
        n = len(paths.depth)
        if n == 0 or budget.left <= 0:
            return _joined(leaves), [*passed, paths]
        place, depth = _split(paths.place, paths.depth, grid)
        sizes, *ahead = ahead or _count_ahead(place, depth, space, grid)
        halves = _Cells(place, depth, sizes)
        budget.spend(2 * n)
        fuller = 2 * np.arange(n) + (halves.size[1::2] > halves.size[::2])
        dense = halves.size >= min_size
        paths = halves.at(followed := fuller[dense[fuller]])
        ahead = [level.reshape(2 * n, -1)[followed].ravel() for level in ahead]
        passed.append(halves.at((fuller ^ 1)[dense[fuller ^ 1]]))


def _split(place: Ints, depth: Ints, grid: Grid) -> tuple[Ints, Ints]:
    """The two halves of each cell."""
    place, depth = np.repeat(place, 2, axis=0), np.repeat(depth + 1, 2)
    split = np.arange(len(depth)), grid.axes[depth - 1]
    place[split] = 2 * place[split] + split[0] % 2
    return place, depth


def _count_ahead(place: Ints, depth: Ints, space: Space, grid: Grid) -> list[Ints]:
    """The sizes of some cells and, if calls are dear, of some levels of cells below them.

    Only the cells that a path reaches are charged to the budget, so this changes no result.
    """
    levels = [(place, depth)]
    while 4 * len(levels[-1][1]) - len(depth) <= space.cells_per_call and (
        levels[-1][1].max() < len(grid.axes)
    ):
        levels.append(_split(*levels[-1], grid))
    sizes = space.count(*grid.bounds(*map(np.concatenate, zip(*levels, strict=True))))[:, 0]
    return np.split(sizes, np.cumsum([len(each) for _, each in levels[:-1]], dtype=int))


def _sizes(place: Ints, depth: Ints, space: Space, grid: Grid, budget: Budget) -> Ints:
    budget.spend(len(depth))
    return space.count(*grid.bounds(place, depth))[:, 0]


def _joined(parts: list[_Cells]) -> _Cells:
    return _Cells(*map(np.concatenate, zip(*parts, strict=True)))
