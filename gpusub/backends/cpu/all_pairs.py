"""DBSCAN by comparing all pairs, with vector lanes across points. It beats a tree on few rows."""

import numpy as np

from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.types import Bools, Floats, Ints

_CHUNK = 64


@kernel
def dbscan(points: Floats, reach: float, min_samples: int) -> tuple[Ints, Bools]:
    """Run DBSCAN, and return each point's label and whether it is a core point."""
    n = len(points)
    columns, squares = np.ascontiguousarray(points.T), np.empty(n)
    core = np.zeros(n, np.bool_)
    for q in range(n):
        count = 0
        for step in range(0, n, _CHUNK):  # Start beside the point: tables often come in groups.
            start = (q // _CHUNK * _CHUNK + step) % (-(-n // _CHUNK) * _CHUNK)
            size = min(_CHUNK, n - start)
            _square_distances(columns, start, size, points, q, squares)
            for i in range(size):
                count += squares[i] <= reach
            if count >= min_samples:
                core[q] = True
                break

    # The first `left` of `columns` are the points not yet taken, and `waiting` says which.
    labels, waiting, queue = np.full(n, -1, np.int32), np.arange(n), np.empty(n + 1, np.int64)
    left, number = n, 0
    for seed in range(n):
        if labels[seed] >= 0 or not core[seed]:
            continue
        queue[0], n_queued = seed, 1
        while n_queued and left:
            n_queued -= 1
            _square_distances(columns, 0, left, points, queue[n_queued], squares)
            reached = 0
            for i in range(left):
                reached += squares[i] <= reach
            for i in range(left - 1 if reached else -1, -1, -1):
                if squares[i] <= reach:
                    labels[waiting[i]], queue[n_queued] = number, waiting[i]
                    n_queued += core[waiting[i]]
                    left -= 1
                    waiting[i] = waiting[left]
                    for j in range(len(columns)):
                        columns[j, i] = columns[j, left]
        number += 1
    return labels, core


@inline
def _square_distances(
    columns: Floats, start: int, size: int, points: Floats, q: int, out: Floats
) -> None:
    for i in range(size):
        out[i] = 0.0
    for j in range(len(columns)):
        value = points[q, j]
        for i in range(size):
            out[i] += (columns[j, np.uint64(start + i)] - value) ** 2
