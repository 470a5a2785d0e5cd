"""SUBCLU's DBSCAN. A cluster takes its rows out of a k-d tree, so that none is found twice."""

import numpy as np

from gpusub.backends.cpu import all_pairs
from gpusub.backends.cpu.compiling import kernel
from gpusub.backends.cpu.kdtree import Tree, box_distances, build, distance, has_neighbours
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.density import Density
from gpusub.backends.types import Bools, Floats, Ints

_FEW_ROWS = 1000


class CpuDensity(Density):
    """SUBCLU's kernel on the host, with one subspace for each thread at a time."""

    def __init__(self, values: Floats, eps: float, threads: Threads) -> None:
        super().__init__(values, eps)
        self.threads = threads

    def dbscan(self, subspaces: Ints, allowed: Bools, min_samples: int) -> tuple[Ints, Bools]:
        labels, cores = np.full(allowed.shape, -1, dtype=np.int32), np.zeros_like(allowed)
        common = (self.values, self.reach, min_samples)
        self.threads.map(
            lambda a, b: _dbscan(*common, subspaces[a:b], allowed[a:b], labels[a:b], cores[a:b]),
            len(subspaces),
            500 * allowed.shape[1],
        )
        return labels, cores

    def near(self, rows: Ints, dims: Ints, targets: Floats) -> Bools:
        queries = np.array(self.values[np.ix_(rows, dims)], dtype=np.float64, order="C")
        tree = build(np.array(targets, order="C"), self.reach)
        return np.asarray(
            has_neighbours(tree, queries, self.reach, 1) & ~np.isnan(queries).any(axis=1)
        )


@kernel
def _dbscan(
    values: Floats,
    reach: float,
    min_samples: int,
    subspaces: Ints,
    allowed: Bools,
    labels: Ints,
    cores: Bools,
) -> None:
    n, k = len(values), subspaces.shape[1]
    rows, points = np.empty(n, np.int64), np.empty((n, k))
    for s in range(len(subspaces)):
        size = 0
        for row in range(n):
            if allowed[s, row]:
                known = True
                for j in range(k):
                    points[size, j] = value = values[row, subspaces[s, j]]
                    known &= value == value
                rows[size] = row
                size += known
        if min_samples <= size <= _FEW_ROWS:
            found, core = all_pairs.dbscan(points[:size], reach, min_samples)
            for i in range(size):
                labels[s, rows[i]], cores[s, rows[i]] = found[i], core[i]
        elif size >= min_samples:
            tree = build(points[:size], reach)
            core = has_neighbours(tree, tree.points, reach, min_samples)
            found = _expand(tree, core, reach)
            for i in range(size):
                labels[s, rows[tree.order[i]]], cores[s, rows[tree.order[i]]] = found[i], core[i]


@kernel
def _expand(tree: Tree, core: Bools, reach: float) -> Ints:
    points, order, start, stop, child, lower, upper = tree
    n = len(points)
    labels, place = np.full(n, -1, np.int32), np.empty(n, np.int64)
    for i in range(n):
        place[order[i]] = i
    # The points not yet taken: in a leaf they come first in `waiting`.
    left, waiting = stop[: len(child)] - start[: len(child)], np.arange(n)
    queue, stack = np.empty(n + 1, np.int64), np.empty(2 * len(child) + 2, np.int64)
    number = 0
    for seed in place:
        if labels[seed] >= 0 or not core[seed]:
            continue
        queue[0], n_queued = seed, 1
        while n_queued:
            n_queued -= 1
            q, depth, stack[0] = queue[n_queued], 1, 0
            while depth:
                depth -= 1
                node = stack[depth]
                if node < 0:  # Both children have been visited.
                    left[~node] = left[child[~node]] + left[child[~node] + 1]
                elif left[node] == 0 or box_distances(lower, upper, node, points, q)[0] > reach:
                    continue
                elif child[node]:
                    stack[depth], stack[depth + 1], stack[depth + 2] = (
                        ~node,
                        child[node],
                        child[node] + 1,
                    )
                    depth += 3
                else:
                    for slot in range(start[node] + left[node] - 1, start[node] - 1, -1):
                        i = waiting[slot]
                        if distance(points, i, points, q) <= reach:
                            left[node] -= 1
                            waiting[slot], labels[i] = waiting[start[node] + left[node]], number
                            queue[n_queued] = i
                            n_queued += core[i]
        number += 1
    return labels
