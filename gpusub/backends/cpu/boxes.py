"""Rows against axis-parallel boxes."""

import numpy as np

from gpusub._types import Bools, Floats, Ints
from gpusub.backends.cpu.compiling import inline, kernel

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
def hull(values: Floats, rows: Ints, dims: Ints) -> tuple[Floats, Floats]:
    """The least and greatest value of some rows in some columns, NaN apart."""
    lower = np.full(len(dims), np.inf, values.dtype)
    upper = np.full(len(dims), -np.inf, values.dtype)
    every_column = len(dims) == values.shape[1]
    for row in rows:
        for k in range(len(dims)):
            value = values[row, k] if every_column else values[row, np.uint64(dims[k])]
            lower[k] = value if value < lower[k] else lower[k]
            upper[k] = value if value > upper[k] else upper[k]
    return lower, upper
