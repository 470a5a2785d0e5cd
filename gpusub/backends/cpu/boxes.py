"""Rows against axis-parallel boxes."""

import numpy as np

from gpusub._types import Bools, Floats, Ints
from gpusub.backends.cpu.compiling import kernel


@kernel
def mark(
    values: Floats, dims: Ints, lower: Floats, upper: Floats, start: int, stop: int, held: Bools
) -> None:
    """Set ``held[start:stop]`` to whether the box holds each row."""
    for row in range(start, stop):
        inside = True
        for k in range(len(dims)):
            value = values[row, np.uint64(dims[k])]
            inside &= (value >= lower[k]) & (value <= upper[k])
            # Leaving after any one column would be a branch that cannot be predicted.
            if k % 4 == 3 and not inside:
                break
        held[row] = inside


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
