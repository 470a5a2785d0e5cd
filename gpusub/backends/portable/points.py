"""The kernels of Gaussian components, over points whose coordinates are signed bytes.

Every number is a small whole one, or such a one times a power of two. Products and sums are then
exact in any order, and all back ends agree to the last bit.
"""

from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace, device
from numpy.typing import NDArray

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Floats, Ints

LARGEST, UNKNOWN = 127, -128  # of a coordinate
MOST_AXES = 64
AXIS_UNIT = 1 << 16  # the weight 1 in ``Coordinates.axes``
SIGMA = 32  # a standard deviation, after whitening
PIECE_NAT = 2 * SIGMA**2  # since a row's log density falls by half its squared distance
WEIGHT_STEP = 2.0**-8  # of ``Normals.whitening``
# A sum below 2 ** 24 is exact in float32, and a larger one never rounds to less than that.
FARTHEST = 1 << 23
NO_FLOOR = -(1 << 30)


class Coordinates(NamedTuple):
    """The map from a row's bin codes to its point. The fields are part of the saved format."""

    dims: Ints  # int32: the coded columns that are used
    values: NDArray[np.int8]  # dims by N_CODES
    axes: Ints | None  # int32, axes by dims, if the values are projected; none is UNKNOWN then

    @property
    def n_axes(self) -> int:
        """The number of coordinates of a point."""
        return len(self.dims if self.axes is None else self.axes)


class Normals(NamedTuple):
    """Gaussian densities, each scoring a row as an offset less its squared whitened distance.

    An unknown coordinate counts as the density's own mean. A point's coordinates after the first d
    are levels of categories, and each adds a cost to the distance. The fields are part of the saved
    format.
    """

    means: Ints  # int32, k by d
    whitening: Floats  # float32, k by d by d, lower triangular; a row's sizes sum to at most 256
    offsets: Ints  # int32
    floor: int  # the background's score, which a row's best density has to pass
    costs: Ints | None = None  # int32, k by categories by levels; a row's sum is within ±2**29


def place(codes: Array, coordinates: Coordinates) -> Array:
    """Return each row's point as int8, from its bin codes."""
    xp, (dims, values, axes) = array_namespace(codes), coordinates
    flat, columns = asarray_like(values.ravel(), codes), asarray_like(dims.astype(np.int64), codes)
    first, parts = asarray_like(np.arange(len(dims)) * values.shape[1], codes), []
    weights = None if axes is None else asarray_like(axes.T / AXIS_UNIT, codes)
    for part in blocks(codes.shape[0], 16 * len(dims)):
        at = xp.astype(xp.take(codes[part, :], columns, axis=1), xp.int64) + first
        points = xp.reshape(xp.take(flat, xp.reshape(at, (-1,))), at.shape)
        if weights is not None:
            points = xp.floor(xp.astype(points, xp.float64) @ weights + 0.5)
            points = xp.astype(xp.clip(points, -LARGEST, LARGEST), xp.int8)
        parts.append(points)
    return xp.concat(parts)


class Points:
    """Points, n by d, on their back end, with the Gaussians' kernels."""

    def __init__(self, points: Array) -> None:
        self.points, self.xp = points, array_namespace(points)
        self.n_rows, self.n_axes = points.shape

    def fetch(self) -> NDArray[np.int8]:
        """Return the points on the host."""
        return to_host(self.points)

    def part(self, rows: Ints) -> "Points":
        """Return the points at the indices ``rows``."""
        return Points(self.xp.take(self.points, asarray_like(rows, self.points), axis=0))

    def like(self, points: NDArray[np.int8]) -> "Points":
        """Return a host array as points on the same back end."""
        return Points(asarray_like(points, self.points))

    def scores(self, normals: Normals) -> Ints:
        """Return each row's score under each density, as int32 of rows by densities."""
        return np.concatenate([to_host(self._scores(at, normals)) for at in self._parts(normals)])

    def assign(self, normals: Normals) -> tuple[Ints, Ints]:
        """Return each row's first best density, or -1 for the background, and the best score."""
        best = [self._best(at, normals) for at in self._parts(normals)]
        labels, scores = (to_host(self.xp.concat(each)) for each in zip(*best, strict=True))
        return labels.astype(np.int32), scores

    def moments(self, normals: Normals) -> Ints:
        """Assign the rows, and return each density's sum of ``r rᵀ`` over its own, as int64.

        ``r`` is a row less the density's mean, and then a 1. So the last line holds the plain sums,
        and ends with the number of rows.
        """
        xp, (k, d) = self.xp, normals.means.shape
        there = device(self.points)
        sums = xp.zeros((k, d + 1, d + 1), dtype=xp.float64, device=there)
        for at in self._parts(normals):
            is_member = xp.arange(k, device=there)[:, None] == self._best(at, normals)[0]
            weights = xp.astype(is_member, xp.float64)[:, :, None]
            residuals = xp.concat([self._residuals(at, normals) * weights, weights], axis=2)
            sums += residuals.mT @ residuals
        return to_host(sums).astype(np.int64)

    def _parts(self, normals: Normals) -> list[slice]:
        return list(blocks(self.n_rows, 8 * (normals.means.size + len(normals.offsets))))

    def _residuals(self, at: slice, normals: Normals) -> Array:
        """Return the rows' offsets from each mean, as densities by rows by axes."""
        points = self.xp.astype(self.points[at, : normals.means.shape[1]], self.xp.float64)
        means = asarray_like(normals.means.astype(np.float64), points)
        return self.xp.where(points == UNKNOWN, 0.0, points - means[:, None, :])

    def _scores(self, at: slice, normals: Normals) -> Array:
        xp, whitening = self.xp, asarray_like(normals.whitening.astype(np.float64), self.points)
        white = xp.round(self._residuals(at, normals) @ whitening.mT)
        distances = xp.astype(xp.clip(xp.sum(white * white, axis=2), 0, FARTHEST), xp.int32)
        for j, costs in enumerate(() if normals.costs is None else normals.costs.swapaxes(0, 1)):
            levels = xp.astype(self.points[at, normals.means.shape[1] + j], xp.int64)
            distances += xp.take(asarray_like(costs, self.points), levels, axis=1)
        return asarray_like(normals.offsets, self.points) - distances.T

    def _best(self, at: slice, normals: Normals) -> tuple[Array, Array]:
        scores = self._scores(at, normals)
        best = self.xp.max(scores, axis=1)
        return self.xp.where(best > normals.floor, self.xp.argmax(scores, axis=1), -1), best
