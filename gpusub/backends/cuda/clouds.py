"""Launch code for ``clouds.cu``: neighbour search and region growing in 3D scans.

The host builds the k-d tree of the sample, and the GPU searches it.
"""

from typing import Any

import numpy as np

from gpusub.backends.cuda.launching import (
    empty,
    launch_over,
    one_each,
    upload,
    zeros,
)
from gpusub.backends.portable.clouds import N_SUMS, NEIGHBOURS, Anchors, Cloud, Regions
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array, Floats, Ints

_THREADS = 128  # clouds.cu


class CudaCloud(Cloud):
    """A point cloud on a GPU, with its neighbourhoods. Regions grow with no wait between rounds."""

    def __init__(self, points: Ints, neighbours: Ints) -> None:
        self.points, self.neighbours, n = upload(points), upload(neighbours), len(neighbours)
        self.planes, self.covariances, self.variances = results = [
            empty((n, width), np.float64) for width in (4, 6, 3)
        ]
        _each("shape_neighbourhoods", n, self.points, self.neighbours, np.int64(n), *results)

    def shapes(self) -> tuple[Floats, Floats]:
        return to_host(self.planes), to_host(self.variances)

    def grown(
        self, labels: Ints, planes: Floats, tolerance: Floats, thin: Floats, rounds: int
    ) -> Regions:
        n, count, chosen, current = len(labels), len(planes), upload(labels), upload(planes)
        held, sums = (
            upload(np.full_like(labels, -1)),
            zeros((count, N_SUMS), np.int64),
        )
        cloud = self.points, self.neighbours, np.int64(n), self.planes, self.covariances
        limits = upload(tolerance), upload(thin)
        _each("move_points", n, self.points, np.int64(n), chosen, held, sums)
        for _ in range(rounds):
            _each("choose_regions", n, *cloud, held, current, sums, count, *limits, chosen)
            _each("move_points", n, self.points, np.int64(n), chosen, held, sums)
            _each("refit_planes", count, sums, count, current)
        return Regions(to_host(held), to_host(current), to_host(sums))


def nearest_points(points: Ints, queries: Ints) -> Ints:
    """Return the indices of each query's nearest neighbours among ``points``, in one launch."""
    found = empty((n := len(queries), NEIGHBOURS), np.int32)
    _each("nearest_points", n, *_tree(points), upload(queries), np.int64(n), found)
    return to_host(found)


def nearest_plane(values: Array, dtype: Any, anchors: Anchors) -> Ints:
    """Assign each row to one of the planes at its nearest sampled point, or -1, in one launch."""
    (n, d), (dims, frame, points, choices, planes, tolerances) = values.shape, anchors
    table = values, np.int64(n), d, upload(dims), upload(frame)
    offered = upload(choices), choices.shape[1], upload(planes), upload(tolerances)
    return one_each(
        "nearest_plane", dtype, n, _THREADS, (*_tree(points), *table, *offered), np.int32
    )


def _tree(points: Ints) -> tuple[Any, ...]:
    from gpusub.backends.cpu.point_tree import point_tree

    ordered, boxes = point_tree(points)
    return upload(ordered), np.int64(len(points)), upload(boxes), len(boxes).bit_length() - 2


def _each(kernel: str, n_items: int, *arguments: Any) -> None:
    launch_over(kernel, None, n_items, _THREADS, *arguments)
