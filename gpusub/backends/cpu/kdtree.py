"""A k-d tree for DBSCAN, which counts neighbours and removes visited points."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.types import Floats, Ints

_LEAF = 24


class Tree(NamedTuple):
    """A k-d tree whose node i holds ``points[start[i]:stop[i]]``.

    The children of node i are ``child[i]`` and the next.
    """

    points: Floats
    order: Ints  # where each point stood before
    start: Ints
    stop: Ints
    child: Ints  # 0 for a leaf
    lower: Floats
    upper: Floats


@kernel
def build(points: Floats, reach: float) -> Tree:
    """Reorder ``points`` into a tree. A node is split at the middle of its longest side."""
    n, k = points.shape
    most = n // 2 + 3
    order = np.arange(n)
    start, stop, child = (
        np.zeros(most, np.int64),
        np.zeros(most, np.int64),
        np.zeros(most, np.int64),
    )
    lower, upper = np.empty((most, k)), np.empty((most, k))
    stop[0], node, n_nodes = n, 0, 1
    while node < n_nodes:
        first, last = start[node], stop[node]
        longest, length, diagonal = 0, 0.0, 0.0
        for j in range(k):
            low, high = np.inf, -np.inf
            for i in range(first, last):
                low, high = min(low, points[i, j]), max(high, points[i, j])
            lower[node, j], upper[node, j] = low, high
            diagonal += (high - low) ** 2
            if high - low > length:
                longest, length = j, high - low
        # A node far smaller than a neighbourhood is nearly always counted or passed over whole.
        if last - first > _LEAF and diagonal > reach / 1024 and n_nodes + 2 <= most:
            middle, cut = lower[node, longest] + length / 2, first
            for i in range(first, last):
                if points[i, longest] < middle:
                    for j in range(k):
                        points[i, j], points[cut, j] = points[cut, j], points[i, j]
                    order[i], order[cut] = order[cut], order[i]
                    cut += 1
            if first < cut < last:
                child[node] = n_nodes
                start[n_nodes], stop[n_nodes] = first, cut
                start[n_nodes + 1], stop[n_nodes + 1] = cut, last
                n_nodes += 2
        node += 1
    return Tree(points, order, start, stop, child[:n_nodes], lower, upper)


@inline
def box_distances(
    lower: Floats, upper: Floats, node: int, queries: Floats, q: int
) -> tuple[float, float]:
    """Return the least and greatest squared distance from a query to a node's box.

    Even after rounding, the distances of the node's points lie between them.
    """
    least = greatest = 0.0
    for j in range(queries.shape[1]):
        below, above = lower[node, j] - queries[q, j], queries[q, j] - upper[node, j]
        least += max(below, above, 0.0) ** 2
        greatest += min(below, above) ** 2
    return least, greatest


@inline
def distance(points: Floats, i: int, queries: Floats, q: int) -> float:
    """Return the squared distance between a point and a query."""
    total = 0.0
    for j in range(queries.shape[1]):
        total += (points[i, j] - queries[q, j]) ** 2
    return total


@kernel
def has_neighbours(tree: Tree, queries: Floats, reach: float, enough: int) -> np.ndarray:
    """Return whether each query has ``enough`` points within the squared distance ``reach``."""
    points, _, start, stop, child, lower, upper = tree
    found, stack = np.zeros(len(queries), np.bool_), np.empty(len(child) + 1, np.int64)
    for q in range(len(queries)):
        count, depth, stack[0] = 0, 1, 0
        while depth and count < enough:
            depth -= 1
            node = stack[depth]
            least, greatest = box_distances(lower, upper, node, queries, q)
            if greatest <= reach:
                count += stop[node] - start[node]
            elif least <= reach and child[node]:
                # The child on the query's side is visited first: it may be enough.
                first = child[node]
                far = int(box_distances(lower, upper, first, queries, q)[0] == 0)
                stack[depth], stack[depth + 1] = first + far, first + 1 - far
                depth += 2
            elif least <= reach:
                for i in range(start[node], stop[node]):
                    count += distance(points, i, queries, q) <= reach
        found[q] = count >= enough
    return found
