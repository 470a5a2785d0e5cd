"""CASH's proposals, with vector lanes across points."""

from typing import Any

import numpy as np

from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.near_flats import N_BANDS, NearFlats, split_keys
from gpusub.backends.types import Floats, Ints

_CHUNK = 512


class CpuNearFlats(NearFlats):
    """Host points."""

    def __init__(self, columns: Floats, threads: Threads) -> None:
        super().__init__(np.array(columns, order="C"))
        self.threads = threads

    def flags(self, origins: Floats, axes: Floats, limits: Floats) -> Ints:
        counts = np.zeros((*axes.shape[:2], N_BANDS), np.int32)
        origins, axes = np.ascontiguousarray(origins), np.ascontiguousarray(axes)
        self.threads.map(
            lambda a, b: _flags(self.columns, origins[a:b], axes[a:b], limits, counts[a:b]),
            len(origins),
            self.n_rows * axes.shape[1] * (self.n_columns + N_BANDS) // 8,
        )
        return counts

    def triples(self, triples: Ints, draws: Ints, limit: float) -> tuple[Ints, Ints]:
        keys = np.empty(len(triples), np.int64)
        triples, draws = (np.ascontiguousarray(each, np.int32) for each in (triples, draws))
        self.threads.map(
            lambda a, b: _triples(self.columns, triples[a:b], draws, np.float32(limit), keys[a:b]),
            len(keys),
            len(draws) * self.n_rows // 4,
        )
        return split_keys(keys)


@kernel
def _flags(columns: Floats, origins: Floats, axes: Floats, limits: Floats, counts: Ints) -> None:
    d, n = columns.shape
    offsets = np.empty((d, _CHUNK), np.float32)
    squares, along = np.empty(_CHUNK, np.float32), np.empty(_CHUNK, np.float32)
    for first in range(0, n, _CHUNK):
        size = min(_CHUNK, n - first)
        for h in range(len(origins)):
            squares[:] = 0
            for j in range(d):
                x, own, origin = columns[j, first:], offsets[j], origins[h, j]
                for r in range(size):
                    own[r] = x[r] - origin
                    squares[r] += own[r] * own[r]
            for k in range(axes.shape[1]):
                along[:] = 0
                for j in range(d):
                    own, weight = offsets[j], axes[h, k, j]
                    for r in range(size):
                        along[r] += weight * own[r]
                for r in range(size):
                    squares[r] -= along[r] * along[r]
                for band in range(N_BANDS - 1, -1, -1):
                    count, limit = np.int32(0), limits[band]
                    for r in range(size):
                        count = np.int32(count + np.int32(squares[r] <= limit))
                    if count == 0:
                        break
                    counts[h, k, band] += count


@kernel
def _triples(columns: Floats, triples: Ints, draws: Ints, limit: Any, keys: Ints) -> None:
    half = columns.shape[1] // 2
    for t in range(len(triples)):
        x, y, z = columns[triples[t, 0]], columns[triples[t, 1]], columns[triples[t, 2]]
        best, chosen = -(1 << 30), 0
        for draw in range(len(draws)):
            a, b, c = draws[draw, 0], draws[draw, 1], draws[draw, 2]
            ux, uy, uz = x[b] - x[a], y[b] - y[a], z[b] - z[a]
            vx, vy, vz = x[c] - x[a], y[c] - y[a], z[c] - z[a]
            nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
            plane = (
                nx,
                ny,
                nz,
                nx * x[a] + ny * y[a] + nz * z[a],
                (nx * nx + ny * ny + nz * nz) * limit,
            )
            worth = _near(x, y, z, plane, 0, half)
            if worth > best:  # else the shuffled points need not be counted
                worth -= 2 * _near(x, y, z, plane, half, len(x))
                if worth > best:
                    best, chosen = worth, draw
        keys[t] = best * (1 << 32) - chosen


@inline
def _near(x: Floats, y: Floats, z: Floats, plane: tuple[float, ...], start: int, stop: int) -> int:
    count = np.int32(0)
    for r in range(np.uint64(start), np.uint64(stop)):
        miss = plane[0] * x[r] + plane[1] * y[r] + plane[2] * z[r] - plane[3]
        count = np.int32(count + np.int32(miss * miss < plane[4]))
    return int(count)
