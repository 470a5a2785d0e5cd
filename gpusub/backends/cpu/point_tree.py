"""A balanced k-d tree over 3D points, searched without a stack so that a GPU can share it."""

from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.types import Ints

_LEAF = 16  # points, at most
NO_DISTANCE = 1 << 62


class PointTree(NamedTuple):
    """A balanced k-d tree whose root is node 1, and whose node i has the children 2i and 2i + 1."""

    points: Ints  # in the leaves' order: x, y, z, and where the point stood before
    boxes: Ints  # by node: the lower corner, and the upper


def point_tree(points: Ints) -> PointTree:
    """Build a balanced k-d tree by splitting each node at the median of its longest side."""
    depth = (max(len(points) - 1, 0) // _LEAF).bit_length()
    ordered = np.column_stack([points, np.arange(len(points), dtype=np.int32)])
    return PointTree(ordered, _halve(ordered, depth))


def nearest_points(points: Ints, queries: Ints, count: int, threads: Threads) -> Ints:
    """Return the ``count`` nearest points of each query. Ties go to the earlier point."""
    tree, found = point_tree(points), np.empty((len(queries), count), np.int32)
    threads.map(lambda a, b: nearest_in(*tree, queries[a:b], found[a:b]), len(queries), 200 * count)
    return found


@kernel
def _halve(points: Ints, depth: int) -> Ints:
    n, boxes = len(points), np.zeros((2 << depth, 6), np.int32)
    for level in range(depth + 1):
        for place in range(1 << level):
            start, stop = place * n >> level, (place + 1) * n >> level
            node, longest, length = (1 << level) + place, 0, -1
            for j in range(3):
                low = high = points[start, j]
                for i in range(start, stop):
                    low, high = min(low, points[i, j]), max(high, points[i, j])
                boxes[node, j], boxes[node, 3 + j] = low, high
                if high - low > length:
                    longest, length = j, high - low
            if level < depth:
                _select(points, longest, start, stop - 1, (2 * place + 1) * n >> level + 1)
    return boxes


@inline
def _select(points: Ints, axis: int, first: int, last: int, middle: int) -> None:
    """Partition a range of points around index ``middle`` along an axis, by Hoare's selection."""
    while first < last:
        pivot, i, k = points[middle, axis], first, last
        while i <= k:
            while points[i, axis] < pivot:
                i += 1
            while points[k, axis] > pivot:
                k -= 1
            if i <= k:
                for j in range(4):
                    points[i, j], points[k, j] = points[k, j], points[i, j]
                i, k = i + 1, k - 1
        first, last = i if k < middle else first, k if middle < i else last


@inline
def _to_box(boxes: Ints, node: int, x: Any, y: Any, z: Any) -> Any:
    at = np.uint64(node)
    a = max(boxes[at, 0] - x, x - boxes[at, 3], 0)
    b = max(boxes[at, 1] - y, y - boxes[at, 4], 0)
    c = max(boxes[at, 2] - z, z - boxes[at, 5], 0)
    return a * a + b * b + c * c


@kernel
def nearest_in(points: Ints, boxes: Ints, queries: Ints, found: Ints) -> None:
    """Write each query's nearest points to its row of ``found``.

    A set bit of ``trail`` says that a node's sibling has been visited or ruled out.
    """
    n, n_leaves, last = len(points), len(boxes) // 2, found.shape[1] - 1
    depth, squares = int(np.log2(n_leaves) + 0.5), np.empty(last + 1, np.int64)
    best = np.empty(last + 1, np.int32)
    for q in range(len(queries)):
        x, y, z = np.int64(queries[q, 0]), np.int64(queries[q, 1]), np.int64(queries[q, 2])
        squares[:] = NO_DISTANCE
        node, trail, gap, reach = 1, 0, 0, NO_DISTANCE
        while True:
            if gap <= reach:
                if node < n_leaves:
                    left, right = (
                        _to_box(boxes, 2 * node, x, y, z),
                        _to_box(boxes, 2 * node + 1, x, y, z),
                    )
                    node, trail = 2 * node + (right < left), 2 * trail + (max(left, right) > reach)
                    gap = min(left, right)
                    continue
                leaf = node - n_leaves
                for i in range(np.uint64(leaf * n >> depth), np.uint64((leaf + 1) * n >> depth)):
                    a, b, c = points[i, 0] - x, points[i, 1] - y, points[i, 2] - z
                    square, number, at = a * a + b * b + c * c, points[i, 3], last
                    if square < reach or (square == reach and number < best[last]):
                        while at and (square, number) < (squares[at - 1], best[at - 1]):
                            squares[at], best[at], at = squares[at - 1], best[at - 1], at - 1
                        squares[at], best[at] = square, number
                        reach = squares[last]
            while trail & 1:
                node, trail = node >> 1, trail >> 1
            if node == 1:
                break
            node, trail = node ^ 1, trail | 1
            gap = _to_box(boxes, node, x, y, z)
        for at in range(last + 1):
            found[q, at] = best[at]
