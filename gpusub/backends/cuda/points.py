"""Launch code for ``points.cu``, which scores and fits Gaussian components."""

import numpy as np
from numpy.typing import NDArray

from gpusub.backends.cuda.launching import ceil_div, empty, launch, launch_over, upload, zeros
from gpusub.backends.portable.points import Coordinates, Normals, Points
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array, Ints

_THREADS, _SUM_THREADS, _SUM_ROWS = 128, 256, 8192  # as in points.cu


def place(columns: Array, coordinates: Coordinates) -> "CudaPoints":
    """Convert column-major bin codes into points with the given coordinates, on the GPU."""
    (dims, values, axes), n, d = coordinates, columns.shape[1], coordinates.n_axes
    points = empty((d, n), np.int8)
    lookups = len(dims), upload(dims, np.int32), upload(values)
    projection = d, int(axes is not None), upload(np.zeros(1) if axes is None else axes, np.int32)
    arguments = columns, np.int64(n), *lookups, *projection, points
    launch("place_points", None, d * ceil_div(n, _THREADS), _THREADS, *arguments)
    return CudaPoints(points)


class CudaPoints(Points):
    """Points with int8 coordinates on a GPU, in column-major order."""

    def __init__(self, axes: Array) -> None:
        self.axes = axes
        self.n_axes, self.n_rows = axes.shape
        self._table = axes, np.int64(self.n_rows), self.n_axes

    def fetch(self) -> NDArray[np.int8]:
        return np.ascontiguousarray(to_host(self.axes).T)

    def part(self, rows: Ints) -> "CudaPoints":
        taken = empty((self.n_axes, len(rows)), np.int8)
        arguments = *self._table, upload(rows, np.int64), np.int64(len(rows)), taken
        launch(
            "take_points", None, self.n_axes * ceil_div(len(rows), _THREADS), _THREADS, *arguments
        )
        return CudaPoints(taken)

    def like(self, points: NDArray[np.int8]) -> "CudaPoints":
        return CudaPoints(upload(np.ascontiguousarray(points.T)))

    def scores(self, normals: Normals) -> Ints:
        return np.ascontiguousarray(to_host(self._scored(normals, keeps_all=True)).T)

    def assign(self, normals: Normals) -> tuple[Ints, Ints]:
        labels, scores = to_host(self._scored(normals, keeps_all=False))
        return labels, scores

    def moments(self, normals: Normals) -> Ints:
        (k, d), winners = normals.means.shape, self._scored(normals, keeps_all=False)
        sums = zeros((k, d + 1, d + 1), np.uint64)
        arguments = *self._table[:2], d, k, upload(normals.means, np.int32), winners, sums
        launch("sum_products", None, k * ceil_div(self.n_rows, _SUM_ROWS), _SUM_THREADS, *arguments)
        return to_host(sums).view(np.int64)

    def _scored(self, normals: Normals, *, keeps_all: bool) -> Array:
        k, d = normals.means.shape
        result = empty((k if keeps_all else 2, self.n_rows), np.int32)
        whitening = upload(np.pad(normals.whitening, [(0, 0), (0, 0), (0, -d % 4)]), np.float32)
        model = k, upload(normals.means, np.int32), whitening, upload(normals.offsets, np.int32)
        if normals.costs is None:
            costs = 0, 0, model[-1]  # which is never read
        else:
            costs = normals.costs.shape[1], normals.costs.shape[2], upload(normals.costs, np.int32)
        arguments = *self._table[:2], d, *model, int(normals.floor), *costs, int(keeps_all), result
        launch_over("score_points", None, self.n_rows, _THREADS, *arguments)
        return result
