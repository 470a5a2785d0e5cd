"""Kernels for point clouds: neighbourhoods' planes, region growing, and labelling of rows."""

from typing import Any

import numpy as np

from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.point_tree import nearest_in, point_tree
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable import clouds
from gpusub.backends.portable.clouds import (
    FARTHEST,
    LEAST_COSINE,
    N_SUMS,
    NEIGHBOURS,
    Anchors,
    Cloud,
    Regions,
)
from gpusub.backends.types import Floats, Ints

_CHUNK = 1 << 14
_covariance, _thinnest = inline(clouds.covariance), inline(clouds.thinnest)
_variance_along, _other_variances = inline(clouds.variance_along), inline(clouds.other_variances)


class CpuCloud(Cloud):
    """The point cloud kernels on the host, with a range of points for each thread."""

    def __init__(self, points: Ints, neighbours: Ints, threads: Threads) -> None:
        self.points, self.neighbours, self.threads = points, neighbours, threads
        self.planes, self.covariances, self.variances = (
            np.empty((len(neighbours), width)) for width in (4, 6, 3)
        )
        results = self.planes, self.covariances, self.variances
        threads.map(lambda a, b: _shape(points, neighbours, a, b, *results), len(neighbours), 500)

    def shapes(self) -> tuple[Floats, Floats]:
        return self.planes, self.variances

    def grown(
        self, labels: Ints, planes: Floats, tolerance: Floats, thin: Floats, rounds: int
    ) -> Regions:
        chosen, planes, sums = (
            labels.copy(),
            planes.copy(),
            np.zeros((len(planes), N_SUMS), np.int64),
        )
        labels = np.full_like(labels, -1)
        _move(self.points, labels, chosen, sums)
        cloud = self.points, self.neighbours, self.planes, self.covariances

        def choose(start: int, stop: int) -> None:
            _choose(*cloud, labels, planes, sums, tolerance, thin, start, stop, chosen)

        for _ in range(rounds):
            self.threads.map(choose, len(labels), 4 * NEIGHBOURS)
            self.threads.map(lambda *_: _move(self.points, labels, chosen, sums), 1, 1)
            self.threads.map(lambda a, b: _refit(sums[a:b], planes[a:b]), len(sums), 20)
        return Regions(labels, planes, sums)


def nearest_plane(values: Floats, anchors: Anchors, threads: Threads) -> Ints:
    """Return each row's nearest plane among those of its nearest anchor, or -1 if none holds it."""
    tree, labels = point_tree(anchors.points), np.empty(len(values), np.int32)

    def place(start: int, stop: int) -> None:
        for first in range(start, stop, _CHUNK):
            part = slice(first, min(first + _CHUNK, stop))
            rows = np.rint((values[part, anchors.dims] - anchors.frame[:3]) * anchors.frame[3])
            if not (is_known := np.abs(rows) <= FARTHEST).all():
                rows[~is_known] = 0
            points, nearest = rows.astype(np.int32, order="C"), np.empty((len(rows), 1), np.int32)
            nearest_in(*tree, points, nearest)
            _place(points, nearest, *anchors[3:], labels[part])
            labels[first + np.nonzero(~is_known)[0]] = -1

    with np.errstate(over="ignore"):
        threads.map(place, len(values), 300)
    return labels


@inline
def _add(sums: Ints, at: int, points: Ints, i: int, sign: int) -> None:
    x, y, z = np.int64(points[i, 0]), np.int64(points[i, 1]), np.int64(points[i, 2])
    for j, term in enumerate((np.int64(1), x, y, z, x * x, x * y, x * z, y * y, y * z, z * z)):
        sums[at, j] += sign * term


@inline
def _fit(s: Ints, planes: Floats, at: int) -> Any:
    """Fit ``planes[at]`` to the sums ``s``, and return the points' covariance."""
    c = _covariance(s)
    x, y, z = _thinnest(c)
    length = np.sqrt(x * x + y * y + z * z)
    x, y, z = x / length, y / length, z / length
    planes[at, 0], planes[at, 1], planes[at, 2] = x, y, z
    planes[at, 3] = (x * s[1] + y * s[2] + z * s[3]) / s[0]
    return c


@inline
def _distance(points: Ints, i: int, planes: Floats, k: int) -> Any:
    along = planes[k, 0] * points[i, 0] + planes[k, 1] * points[i, 1] + planes[k, 2] * points[i, 2]
    return abs(along - planes[k, 3])


@kernel
def _shape(
    points: Ints,
    neighbours: Ints,
    start: int,
    stop: int,
    planes: Floats,
    covariances: Floats,
    variances: Floats,
) -> None:
    sums = np.empty((1, N_SUMS), np.int64)
    for i in range(start, stop):
        sums[:] = 0
        for j in range(NEIGHBOURS):
            _add(sums, 0, points, neighbours[i, j], 1)
        c = _fit(sums[0], planes, i)
        for j in range(6):
            covariances[i, j] = c[j]
        thin = _variance_along(c, planes[i, 0], planes[i, 1], planes[i, 2])
        middle, square = _other_variances(c, thin)
        half = np.sqrt(abs(square))
        variances[i, 0], variances[i, 1], variances[i, 2] = thin, middle - half, middle + half


@kernel
def _choose(
    points: Ints,
    neighbours: Ints,
    normals: Floats,
    covariances: Floats,
    labels: Ints,
    planes: Floats,
    sums: Ints,
    tolerances: Floats,
    thins: Floats,
    start: int,
    stop: int,
    chosen: Ints,
) -> None:
    for i in range(start, stop):
        best, label, last, tolerance, thin = -np.inf, -1, -1, tolerances[i], thins[i]
        for j in range(-1, NEIGHBOURS):
            k = labels[i] if j < 0 else labels[np.uint32(neighbours[i, j])]
            if k < 0 or k in (label, last):
                continue
            last, distance = k, _distance(points, i, planes, k)
            score = -distance if thin < 0 else np.float64(sums[k, 0] * len(planes) - k)
            if distance <= tolerance and score > best:
                x, y, z = planes[k, 0], planes[k, 1], planes[k, 2]
                cosine = abs(x * normals[i, 0] + y * normals[i, 1] + z * normals[i, 2])
                if (
                    thin < 0
                    or cosine >= LEAST_COSINE
                    or _variance_along(covariances[i], x, y, z) <= thin
                ):
                    best, label = score, k
        chosen[i] = label


@kernel
def _move(points: Ints, labels: Ints, chosen: Ints, sums: Ints) -> None:
    """Move the points to their ``chosen`` regions, and update those regions' sums."""
    for i in range(len(points)):
        if labels[i] != chosen[i]:
            if labels[i] >= 0:
                _add(sums, labels[i], points, i, -1)
            if chosen[i] >= 0:
                _add(sums, chosen[i], points, i, 1)
            labels[i] = chosen[i]


@kernel
def _refit(sums: Ints, planes: Floats) -> None:
    for k in range(len(sums)):
        if sums[k, 0] >= NEIGHBOURS:
            _fit(sums[k], planes, k)


@kernel
def _place(
    points: Ints, nearest: Ints, choices: Ints, planes: Floats, tolerances: Floats, labels: Ints
) -> None:
    for i in range(len(points)):
        best, label = np.inf, -1
        for j in range(choices.shape[1]):
            k = choices[nearest[i, 0], j]
            if k < 0:
                continue
            distance = _distance(points, i, planes, k)
            if distance <= tolerances[k] and distance < best:
                best, label = distance, k
        labels[i] = label
