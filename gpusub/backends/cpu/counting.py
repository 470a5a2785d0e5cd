"""Counting of a box's rows by the index: bounds from histograms and bitsets, then exactly."""

import numpy as np
from numpy.typing import NDArray

from gpusub.backends.cpu.bitsets import Index, code_of
from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.intrinsics import lowest_bit, popcount
from gpusub.backends.portable.trials import Boxes
from gpusub.backends.types import Floats, Ints

Words = NDArray[np.uint64]


@kernel
def count_boxes(
    index: Index, boxes: Boxes, need: Ints, start: int, stop: int, counts: Ints
) -> None:
    """Set ``counts[start:stop]`` to the rows in each box, if they reach its ``need``."""
    values, origin, scale, shift, _, below, n_below = index
    d = values.shape[1]
    lower, upper = np.empty(d, values.dtype), np.empty(d, values.dtype)
    dims, first, last = np.empty(d, np.uint64), np.empty(d, np.uint64), np.empty(d, np.uint64)
    held = np.empty(below.shape[2], np.uint64)
    for box in range(start, stop):
        at, k, least = boxes.starts[box], boxes.starts[box + 1] - boxes.starts[box], need[box]
        for i in range(k):
            j = dims[i] = boxes.dims[at + i]
            lower[j], upper[j] = boxes.lower[at + i], boxes.upper[at + i]
        count = bin_box(
            origin, scale, shift, n_below, len(values), dims, k, lower, upper, first, last
        )
        if count >= least and k > 0:
            count = count_rows(values, below, dims, k, lower, upper, first, last, least, held)
        counts[box] = count if count >= least else 0


@inline
def bin_box(
    origin: Floats,
    scale: Floats,
    shift: int,
    n_below: Ints,
    count: int,
    dims: Words,
    k: int,
    lower: Floats,
    upper: Floats,
    first: Words,
    last: Words,
) -> int:
    """Set each interval's ``first`` and ``last`` bin, and lower ``count`` by the histograms."""
    front = 0
    for i in range(k):
        j = dims[i]
        first[j] = code_of(lower[j], origin[j], scale[j]) >> shift
        last[j] = (code_of(upper[j], origin[j], scale[j]) >> shift) + 1
        share = n_below[j, last[j]] - n_below[j, first[j]]
        # Columns that hold few rows go first: they end a hopeless count soonest.
        if share <= count + count // 4:
            dims[i], dims[front] = dims[front], j
            front += 1
            count = min(count, share)
    return count


@inline
def count_rows(
    values: Floats,
    below: Words,
    dims: Words,
    k: int,
    lower: Floats,
    upper: Floats,
    first: Words,
    last: Words,
    need: int,
    held: Words,
) -> int:
    """Count the rows in a binned box. A count below ``need`` may be inexact."""
    count = _intersect(below, dims, k, first, last, need, held)
    for i in range(k):
        if count < need:
            break
        j = dims[i]
        count -= _trim(values, below, j, first[j], last[j], lower[j], upper[j], held)
    return count


@inline
def _intersect(
    below: Words, dims: Words, k: int, first: Words, last: Words, need: int, held: Words
) -> int:
    """Leave in ``held`` the rows in the box's bins, and count them. Stops once below ``need``."""
    held[:] = ~np.uint64(0)
    count = 0
    for i in range(0, k, 2):
        p, q = dims[i], dims[min(i + 1, k - 1)]
        p0, p1, q0, q1 = first[p], last[p], first[q], last[q]
        count = 0
        for w in range(len(held)):
            word = held[w] & below[p, p1, w] & ~below[p, p0, w] & below[q, q1, w] & ~below[q, q0, w]
            held[w] = word
            count += popcount(word)
        if count < need:
            break
    return count


@inline
def _trim(
    values: Floats,
    below: Words,
    j: int,
    first: int,
    last: int,
    lower: float,
    upper: float,
    held: Words,
) -> int:
    """Remove from ``held`` the rows outside column j's bounds, and return how many they were.

    Only the two bins at the interval's ends can hold such rows.
    """
    one = np.uint64(1)
    dropped = 0
    for w in range(len(held)):
        doubtful = held[w] & (below[j, first + one, w] | ~below[j, last - one, w])
        while doubtful:
            bit = lowest_bit(doubtful)
            doubtful &= doubtful - one
            value = values[np.uint64(w * 64 + bit), j]
            misses = (value < lower) | (value > upper)
            held[w] ^= np.uint64(misses) << np.uint64(bit)
            dropped += misses
    return dropped
