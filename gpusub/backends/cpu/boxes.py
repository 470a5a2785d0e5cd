"""Kernels for axis-parallel boxes: which rows a box holds, and the box around some rows."""

import numpy as np

from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.types import Bools, Floats, Ints

_CHUNK = 256
_FIRST_COLUMNS = 4


@kernel
def mark(
    values: Floats, dims: Ints, lower: Floats, upper: Floats, start: int, stop: int, held: Bools
) -> None:
    """Set ``held[start:stop]`` to whether the box holds each row.

    Few rows outlast the first columns. They are listed without a branch, so that the processor
    can wait for many rows' memory at once.
    """
    left, n_first = np.empty(_CHUNK, np.uint64), min(_FIRST_COLUMNS, len(dims))
    for first in range(start, stop, _CHUNK):
        n_left = np.uint64(0)
        for row in range(np.uint64(first), np.uint64(min(first + _CHUNK, stop))):
            held[row] = inside = _meets(values, row, dims, lower, upper, 0, n_first)
            left[n_left] = row
            n_left += np.uint64(inside)
        if n_first < len(dims):
            for row in left[:n_left]:
                held[row] = _meets(values, row, dims, lower, upper, n_first, len(dims))


@inline
def _meets(
    values: Floats, row: int, dims: Ints, lower: Floats, upper: Floats, first: int, last: int
) -> bool:
    inside = True
    for k in range(np.uint64(first), np.uint64(last)):
        value = values[row, np.uint64(dims[k])]
        inside &= (value >= lower[k]) & (value <= upper[k])
    return inside


@kernel
def gather(values: Floats, rows: Ints, dims: Ints, cells: Floats) -> None:
    """Copy some rows' values in some columns to ``cells``."""
    for i, row in enumerate(rows):
        for k, j in enumerate(dims):
            cells[i, k] = values[np.uint64(row), np.uint64(j)]


@kernel
def label_hulls(
    values: Floats, labels: Ints, starts: Ints, dims: Ints, start: int, stop: int
) -> Floats:
    """Return the minimum and maximum of each label's rows in its columns, for a range of rows.

    With empty ``labels``, all rows have the label 0.
    """
    ends = np.empty((2, len(dims)), values.dtype)
    ends[0], ends[1] = np.inf, -np.inf
    for row in range(start, stop):
        k, own = labels[row] if len(labels) else 0, values[row]
        if k >= 0:
            a, b = starts[k], starts[k + 1]
            lower, upper, columns = ends[0, a:b], ends[1, a:b], dims[a:b]
            if len(columns) == len(own):  # which lets the loop be vectorised
                for j in range(len(own)):
                    _widen(lower, upper, j, own[j])
            else:
                for j in range(len(columns)):
                    _widen(lower, upper, j, own[np.uint64(columns[j])])
    return ends


@inline
def _widen(lower: Floats, upper: Floats, j: int, value: float) -> None:
    lower[j] = value if value < lower[j] else lower[j]
    upper[j] = value if value > upper[j] else upper[j]
