"""Assignment of rows to the flats that the paper's CASH finds, vectorised across rows."""

import numpy as np

from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.flats import GRAIN, border, unit_of
from gpusub.backends.types import Flat, Floats, Ints

_CHUNK = 256


def lowest_flat(values: Floats, dims: Ints, flats: list[Flat], threads: Threads) -> Ints:
    """Return the lowest flat that holds each row, or -1. Of equal ones, it is the nearest."""
    labels = np.full(len(values), -1, dtype=np.int64)
    if flats:
        unit, dims = unit_of(flats), np.array(dims, dtype=np.int64)
        origins = np.array([flat.origin for flat in flats], dtype=np.float64)
        axes = np.array(np.concatenate([flat.basis for flat in flats]), np.float64, order="C")
        starts = np.cumsum([0, *(flat.dimension for flat in flats)])
        borders = np.array([border(flat, unit) for flat in flats])
        threads.map(
            lambda a, b: _place(values, dims, origins, axes, starts, borders, unit, a, b, labels),
            len(values),
            origins.size + axes.size,
        )
    return labels


@kernel
def _place(
    values: Floats,
    dims: Ints,
    origins: Floats,
    axes: Floats,
    starts: Ints,
    borders: Floats,
    unit: float,
    start: int,
    stop: int,
    labels: Ints,
) -> None:
    """Write the labels of a range of rows. Flat f has the basis ``axes[starts[f]:starts[f+1]]``."""
    columns, offset = np.zeros((len(dims), _CHUNK)), np.empty((len(dims), _CHUNK))
    along = np.empty((len(dims), _CHUNK))
    squares, best, label = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK, np.int64)
    for first in range(start, stop, _CHUNK):
        size = min(_CHUNK, stop - first)
        for r in range(size):
            for j in range(len(dims)):
                columns[j, r] = values[np.uint64(first + r), np.uint64(dims[j])]
        best[:], label[:] = np.inf, -1
        for f in range(len(origins)):
            basis, farthest = axes[starts[f] : starts[f + 1]], borders[f]
            _square_distances(columns, origins[f], basis, unit, offset, along, squares)
            for r in range(_CHUNK):
                distance = np.sqrt(squares[r])
                rank = len(basis) + np.rint(distance * GRAIN) / GRAIN
                wins = (distance <= farthest) & (rank < best[r])
                best[r], label[r] = rank if wins else best[r], f if wins else label[r]
        for r in range(size):
            labels[np.uint64(first + r)] = label[r]


@inline
def _square_distances(
    columns: Floats,
    origin: Floats,
    basis: Floats,
    unit: float,
    offset: Floats,
    along: Floats,
    squares: Floats,
) -> None:
    along[: len(basis)], squares[:] = 0.0, 0.0
    for j in range(len(origin)):
        at = origin[j]
        for r in range(_CHUNK):
            offset[j, r] = columns[j, r] - at
        for k in range(len(basis)):
            weight = basis[k, j]
            for r in range(_CHUNK):
                along[k, r] += weight * offset[j, r]
    for j in range(len(origin)):
        for k in range(len(basis)):
            weight = basis[k, j]
            for r in range(_CHUNK):
                offset[j, r] -= weight * along[k, r]
        for r in range(_CHUNK):
            squares[r] += (offset[j, r] / unit) ** 2
