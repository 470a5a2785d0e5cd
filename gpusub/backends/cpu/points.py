"""The kernels of Gaussian components. A tile of rows stays in the cache while all score it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.cpu.whitening import (
    AXES_AT_ONCE,
    TILE_ROWS,
    add_scaled,
    distances,
    keep_best,
    whitened_distances,
)
from gpusub.backends.portable import points as portable
from gpusub.backends.portable.points import FARTHEST, NO_FLOOR, UNKNOWN, Coordinates, Normals
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Floats, Ints

Signed = NDArray[np.int8]
_Model = tuple[Floats, Floats, Ints, Floats, int]
_LINE = 16  # floats in a cache line
_PRODUCTS_AT_ONCE = 16  # as one of the simple operations in which ``Threads`` counts work
_SCORES_AT_ONCE = 1 << 18  # a megabyte


def place(codes: NDArray[np.uint8], coordinates: Coordinates, threads: Threads) -> "CpuPoints":
    """Return each row's point from its bin codes, leaving any projection to BLAS."""
    dims, values, axes = coordinates
    points = np.empty((len(codes), coordinates.n_axes), np.int8)

    def task(start: int, stop: int) -> None:
        if axes is None:
            _look_up(codes[start:stop], dims, values, points[start:stop])
        else:
            points[start:stop] = portable.place(codes[start:stop], coordinates)

    threads.map(task, len(codes), len(dims))
    return CpuPoints(points, threads)


class CpuPoints(portable.Points):
    """Points on the host, with the Gaussians' kernels in Numba."""

    def __init__(self, points: Signed, threads: Threads) -> None:
        super().__init__(points)
        self.threads = threads

    def part(self, rows: Ints) -> "CpuPoints":
        return CpuPoints(self.points[rows], self.threads)

    def like(self, points: Signed) -> "CpuPoints":
        return CpuPoints(np.ascontiguousarray(points), self.threads)

    def scores(self, normals: Normals) -> Ints:
        scores, model = np.empty((self.n_rows, len(normals.offsets)), np.int32), _padded(normals)
        self.threads.map(
            lambda a, b: _score(self.points[a:b], normals, model, scores[a:b]),
            self.n_rows,
            _cost(normals),
        )
        return scores

    def assign(self, normals: Normals) -> tuple[Ints, Ints]:
        (labels, best), model = np.empty((2, self.n_rows), np.int32), _for_assigning(normals)
        self.threads.map(
            lambda a, b: _choose(self.points[a:b], normals, model, labels[a:b], best[a:b]),
            self.n_rows,
            _cost(normals),
        )
        return labels, best

    def moments(self, normals: Normals) -> Ints:
        model = _for_assigning(normals)

        def task(start: int, stop: int) -> Floats:
            points, (labels, best) = self.points[start:stop], np.empty((2, stop - start), np.int32)
            _choose(points, normals, model, labels, best)
            return _moments(points, labels, normals.means)

        return np.sum(self.threads.map(task, self.n_rows, _cost(normals)), axis=0).astype(np.int64)


def _axes(points: Signed, normals: Normals) -> Signed:
    return np.ascontiguousarray(points[:, : normals.means.shape[1]])


def _score(points: Signed, normals: Normals, model: tuple[Any, ...], scores: Ints) -> None:
    means, whitening, offsets = model[:3]
    _scores(_axes(points, normals), means, whitening, offsets, scores)
    if normals.costs is not None:
        _charge(points, np.ascontiguousarray(normals.costs.transpose(1, 2, 0)), scores)


def _choose(points: Signed, normals: Normals, model: _Model, labels: Ints, best: Ints) -> None:
    """Write each row's best density and its score to ``labels`` and ``best``.

    With categories, all scores are computed, for as few rows at a time as stay in the cache.
    """
    if normals.costs is None:
        return _assign(_axes(points, normals), *model, labels, best)
    for at in blocks(len(points), len(normals.offsets), _SCORES_AT_ONCE):
        scores = np.empty((at.stop - at.start, len(normals.offsets)), np.int32)
        _score(points[at], normals, model, scores)
        best[at] = scores.max(axis=1)
        labels[at] = np.where(best[at] > normals.floor, scores.argmax(axis=1), -1)
    return None


def _cost(normals: Normals) -> int:
    lookups = 0 if normals.costs is None else normals.costs[..., 0].size
    return (
        (normals.whitening.size // 2 + lookups) // _PRODUCTS_AT_ONCE
        + 2 * normals.means.shape[1]
        + 1
    )


def _padded(normals: Normals) -> tuple[Floats, Floats, Ints]:
    """Return the means, whitening and offsets, zero-padded to a multiple of ``AXES_AT_ONCE``."""
    k, d = normals.means.shape
    size = d + -d % AXES_AT_ONCE
    means, whitening = np.zeros((k, size), np.float32), np.zeros((k, size, size), np.float32)
    means[:, :d], whitening[:, :d, :d] = normals.means, normals.whitening
    return means, whitening, normals.offsets


def _for_assigning(normals: Normals) -> _Model:
    """Return the padded model and its floor, with whitened means if the covariance is pooled."""
    means, whitening, offsets = _padded(normals)
    is_pooled = (whitening[-1] == whitening[0]).all() and (whitening == whitening[0]).all()
    return (
        means,
        whitening,
        offsets,
        means[: len(means) * is_pooled] @ whitening[0].T,
        normals.floor,
    )


@kernel
def _look_up(codes: NDArray[np.uint8], dims: Ints, values: Signed, points: Signed) -> None:
    for row in range(len(codes)):
        for j in range(len(dims)):
            points[row, j] = values[j, codes[row, np.uint64(dims[j])]]


@inline
def _workspace(d: int) -> tuple[Floats, Floats, Floats]:
    """Allocate a tile, its residuals and its distances, each starting on a cache line."""
    size = (3 * d + 1) * TILE_ROWS
    space = np.zeros(size + _LINE, np.float32)
    first = np.int64(_LINE - space.ctypes.data // 4 % _LINE)
    lines = space[first : first + size].reshape(-1, TILE_ROWS)
    return lines[: 2 * d].reshape(2, d, TILE_ROWS), lines[2 * d : 3 * d], lines[3 * d]


@inline
def _load(points: Signed, first: int, count: int, tile: Floats) -> bool:
    """Load some points into a tile, and return whether all their coordinates are known."""
    is_whole = True
    for r in range(count):
        for j in range(points.shape[1]):
            is_known = points[first + r, j] != UNKNOWN
            tile[0, j, r], tile[1, j, r] = points[first + r, j] * is_known, -np.float32(is_known)
            is_whole &= is_known
    return is_whole


@inline
def _whiten(tile: Floats, whitening: Floats, whitened: Floats) -> None:
    for i in range(len(whitened)):
        for r in range(TILE_ROWS):
            whitened[i, r] = 0
        for j in range(i + 1):
            add_scaled(whitened, i, whitening[0, i, j], tile, j)


@kernel
def _scores(points: Signed, means: Floats, whitening: Floats, offsets: Ints, scores: Ints) -> None:
    tile, scratch, squares = _workspace(means.shape[1])
    for first in range(0, len(points), TILE_ROWS):
        count = min(TILE_ROWS, len(points) - first)
        _load(points, first, count, tile)
        for k in range(len(offsets)):
            distances(tile, means, whitening, k, scratch, squares)
            for r in range(count):
                scores[first + r, k] = offsets[k] - np.int32(min(squares[r], FARTHEST))


@kernel
def _charge(points: Signed, costs: Ints, scores: Ints) -> None:
    """Subtract the costs of each row's levels, given as categories by levels by densities."""
    first = points.shape[1] - len(costs)
    for row in range(len(points)):
        for j in range(len(costs)):
            line = costs[j, np.uint8(points[row, first + j])]
            for k in range(len(line)):
                scores[row, k] -= line[k]


@kernel
def _assign(
    points: Signed,
    means: Floats,
    whitening: Floats,
    offsets: Ints,
    whitened_means: Floats,
    floor: int,
    labels: Ints,
    scores: Ints,
) -> None:
    tile, scratch, squares = _workspace(means.shape[1])
    winners = np.empty((2, TILE_ROWS), np.int32)
    for first in range(0, len(points), TILE_ROWS):
        count = min(TILE_ROWS, len(points) - first)
        for r in range(TILE_ROWS):
            winners[0, r], winners[1, r] = 0, NO_FLOOR
        if _load(points, first, count, tile) and len(whitened_means):
            _whiten(tile, whitening, scratch)
            for k in range(len(offsets)):
                whitened_distances(scratch, whitened_means, k, squares)
                keep_best(squares, offsets[k], k, winners)
        else:
            for k in range(len(offsets)):
                distances(tile, means, whitening, k, scratch, squares)
                keep_best(squares, offsets[k], k, winners)
        for r in range(count):
            labels[first + r] = winners[0, r] if winners[1, r] > floor else -1
            scores[first + r] = winners[1, r]


@kernel
def _moments(points: Signed, labels: Ints, means: Ints) -> Floats:
    """Return each density's sums of residual products, as one BLAS product over its sorted rows."""
    k, d = means.shape
    ends = np.zeros(k + 1, np.int64)
    for label in labels:
        ends[label + 1] += 1
    ends = ends.cumsum()
    places, order = np.append(0, ends[:-1]), np.empty(len(points), np.int64)
    for row, label in enumerate(labels):
        order[places[label + 1]] = row
        places[label + 1] += 1
    # The squares of 256 residuals sum to less than 2 ** 24.
    sums, residuals = np.zeros((k, d + 1, d + 1)), np.ones((256, d + 1), np.float32)
    for label in range(k):
        for first in range(ends[label], ends[label + 1], len(residuals)):
            count = min(len(residuals), ends[label + 1] - first)
            for r in range(count):
                point, mean, residual = points[order[first + r]], means[label], residuals[r]
                for j in range(d):
                    residual[j] = np.int32(point[j] - mean[j]) * (point[j] != UNKNOWN)
            sums[label] += residuals[:count].T @ residuals[:count]
    return sums
