"""Kernels for point clouds: nearest neighbours, their planes, and region growing.

Points are int32 in three columns, so distances and sums are exact in any order. The functions
without a library's name are plain arithmetic. The cpu back end compiles these very ones, and
``clouds.cu`` rounds each step alike.
"""

from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Floats, Ints

# The points lie within GRID of 0, or nearer if their summed squares would not fit in int64.
GRID = 1 << 23
FARTHEST = 1 << 24  # of any other row
NEIGHBOURS = 12  # give a normal to a few degrees, and fit into a GPU's registers
LEAST_COSINE = 0.9  # of two normals that agree: 26 degrees, as in CGAL's RANSAC
PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))
N_SUMS = 10  # of some points: their number, their coordinates, and their products by PAIRS


class Anchors(NamedTuple):
    """A scan's planes, and the sampled points that locate them. The fields are saved in models."""

    dims: Ints  # int32: the table's three columns
    frame: Floats  # an origin and a scale: a row's point is (row - origin) * scale, rounded
    points: Ints
    choices: Ints  # for each point, the planes that a row nearest to it may join; filled with -1
    planes: Floats  # each a unit normal, and the offset along it
    tolerances: Floats  # by plane


class Regions(NamedTuple):
    """Planar regions of a point cloud: each point's label, and each region's plane and sums."""

    labels: Ints  # int32: each point's region, or -1
    planes: Floats
    sums: Ints  # by region


def covariance(s: Any) -> Any:
    """Return the covariance of some points from their sums, as six entries in ``PAIRS`` order.

    Rounding to the grid adds the variance of a uniform bin to the diagonal.
    """
    x, y, z = s[1] / s[0], s[2] / s[0], s[3] / s[0]
    return (
        s[4] / s[0] - x * x + 1 / 12,
        s[5] / s[0] - x * y,
        s[6] / s[0] - x * z,
        s[7] / s[0] - y * y + 1 / 12,
        s[8] / s[0] - y * z,
        s[9] / s[0] - z * z + 1 / 12,
    )


def thinnest(c: Any) -> Any:
    """Return an unnormalised eigenvector of a covariance's least eigenvalue.

    It is found by power iteration on the adjugate, whose largest eigenvalue has the same vector.
    """
    xx, xy, xz = c[3] * c[5] - c[4] * c[4], c[2] * c[4] - c[1] * c[5], c[1] * c[4] - c[2] * c[3]
    yy, yz, zz = c[0] * c[5] - c[2] * c[2], c[1] * c[2] - c[0] * c[4], c[0] * c[3] - c[1] * c[1]
    for _ in range(6):  # Six squarings raise the ratio of two variances to the power 64.
        unit = 1 / (abs(xx) + abs(yy) + abs(zz) + 1e-100)
        xx, xy, xz, yy, yz, zz = xx * unit, xy * unit, xz * unit, yy * unit, yz * unit, zz * unit
        xx, xy, xz, yy, yz, zz = (
            xx * xx + xy * xy + xz * xz,
            xx * xy + xy * yy + xz * yz,
            xx * xz + xy * yz + xz * zz,
            xy * xy + yy * yy + yz * yz,
            xy * xz + yy * yz + yz * zz,
            xz * xz + yz * yz + zz * zz,
        )
    a, b = 0.7548776662466927, 0.5698402909980532  # No built face is at right angles to (1, a, b).
    return xx + xy * a + xz * b + 1e-100, xy + yy * a + yz * b, xz + yz * a + zz * b


def variance_along(c: Any, x: Any, y: Any, z: Any) -> Any:
    """Return the variance of the covariance ``c`` along the unit vector (x, y, z)."""
    mixed = c[1] * x * y + c[2] * x * z + c[4] * y * z
    return c[0] * x * x + c[3] * y * y + c[5] * z * z + 2 * mixed


def planes_of(sums: Array) -> Array:
    """Return the least-squares plane for each row of ``sums``, as a unit normal and an offset."""
    xp = array_namespace(sums)
    s = [xp.astype(sums[:, j], xp.float64) for j in range(N_SUMS)]
    x, y, z = thinnest(covariance(s))
    length = xp.sqrt(x * x + y * y + z * z)
    x, y, z = x / length, y / length, z / length
    return xp.stack([x, y, z, (x * s[1] + y * s[2] + z * s[3]) / s[0]], axis=1)


def nearest_points(points: Array, queries: Array, count: int) -> Array:
    """Return the ``count`` nearest points of each query. Ties go to the earlier point."""
    xp, parts = array_namespace(points), []
    for part in blocks(queries.shape[0], 4 * points.shape[0]):
        gaps = (xp.astype(queries[part, j, None] - points[:, j], xp.int64) for j in range(3))
        squares: Array = sum(gap * gap for gap in gaps)
        if count == 1:
            parts.append(xp.argmin(squares, axis=1, keepdims=True))
        else:
            parts.append(xp.astype(xp.argsort(squares, axis=1, stable=True)[:, :count], xp.int64))
    return xp.astype(xp.concat(parts), xp.int32)


def nearest_plane(values: Array, anchors: Anchors) -> Ints:
    """Return each row's nearest plane among those of its nearest anchor, or -1 if none holds it."""
    xp, labels = array_namespace(values), []
    points, choices, planes, tolerances = (asarray_like(each, values) for each in anchors[2:])
    *origin, scale = anchors.frame.tolist()
    for part in blocks(values.shape[0], 64):
        columns = (xp.astype(values[part, j], xp.float64) for j in anchors.dims.tolist())
        rows = xp.stack(
            [xp.round((x - o) * scale) for x, o in zip(columns, origin, strict=True)], axis=1
        )
        is_known = xp.all(xp.abs(rows) <= FARTHEST, axis=1)
        rows = xp.where(is_known[:, None], rows, 0.0)
        nearest = nearest_points(points, xp.astype(rows, xp.int32), 1)[:, 0]
        offered = xp.take(choices, nearest, axis=0)
        distances = _against(rows, _taken(planes, offered))
        allowed = (offered >= 0) & (distances <= _taken(tolerances, offered)) & is_known[:, None]
        labels.append(_best(offered, -distances, allowed))
    return to_host(xp.concat(labels))


class Cloud:
    """A point cloud with neighbourhoods of NEIGHBOURS points, and the kernels over them.

    ``grown`` needs one neighbourhood for each point.
    """

    def __init__(self, points: Array, neighbours: Array) -> None:
        xp = self.xp = array_namespace(points)
        self.points, self.neighbours = points, neighbours
        sums = xp.sum(_terms(xp, _taken(points, neighbours)), axis=1)
        self.planes = planes_of(sums)
        self.covariances = covariance([xp.astype(sums[:, j], xp.float64) for j in range(N_SUMS)])

    def shapes(self) -> tuple[Floats, Floats]:
        """Return each neighbourhood's plane, and its principal variances in ascending order."""
        c = self.covariances
        thin = variance_along(c, *(self.planes[:, j] for j in range(3)))
        middle, square = other_variances(c, thin)
        half = self.xp.sqrt(self.xp.abs(square))
        variances = self.xp.stack([thin, middle - half, middle + half], axis=1)
        return to_host(self.planes), to_host(variances)

    def grown(
        self, labels: Ints, planes: Floats, tolerance: Floats, thin: Floats, rounds: int
    ) -> Regions:
        """Run some rounds of region growing, and return the regions.

        In a round, all points choose at once among their own and their neighbours' regions. A point
        must lie within its own ``tolerance`` of the plane. Its neighbourhood must face the same
        way, or have at most its variance ``thin`` across the plane. Of such regions it takes the
        largest, and then the first. If all of ``thin`` is negative it takes the nearest plane,
        whichever way it faces. Then each region of NEIGHBOURS points or more gets its least-squares
        plane.
        """
        xp, count = self.xp, len(planes)
        chosen, current = asarray_like(labels, self.points), asarray_like(planes, self.points)
        points, sums = xp.astype(self.points, xp.float64), self._sums(chosen, count)
        reach, most = (asarray_like(each[:, None], points) for each in (tolerance, thin))
        for _ in range(rounds):
            offered = xp.concat([chosen[:, None], _taken(chosen, self.neighbours)], axis=1)
            distances = _against(points, their := _taken(current, offered))
            allowed, scores = (offered >= 0) & (distances <= reach), -distances
            if thin[0] >= 0:
                x, y, z = (their[..., j] for j in range(3))
                own = [self.planes[:, j, None] for j in range(3)]
                faces = xp.abs(x * own[0] + y * own[1] + z * own[2]) >= LEAST_COSINE
                across = variance_along([c[:, None] for c in self.covariances], x, y, z)
                allowed = allowed & (faces | (across <= most))
                scores = xp.astype(_taken(sums[:, 0], offered) * count - offered, xp.float64)
            sums = self._sums(chosen := _best(offered, scores, allowed), count)
            is_large = sums[:, :1] >= NEIGHBOURS
            current = xp.where(is_large, planes_of(xp.where(is_large, sums, 1)), current)
        return Regions(to_host(chosen), to_host(current), to_host(sums))

    def _sums(self, labels: Array, count: int) -> Array:
        xp = self.xp
        order = xp.argsort(labels, stable=True)
        terms = _terms(xp, xp.take(self.points, order, axis=0))
        totals = xp.cumulative_sum(terms, axis=0, include_initial=True)
        numbers = asarray_like(np.arange(count + 1, dtype=np.int32), labels)
        ends = xp.take(totals, xp.searchsorted(xp.take(labels, order), numbers), axis=0)
        return ends[1:, :] - ends[:-1, :]


def other_variances(c: Any, least: Any) -> Any:
    """Return the mean of a covariance's two larger eigenvalues, and their half gap squared."""
    middle = (c[0] + c[3] + c[5] - least) / 2
    squares = (
        c[0] * c[0] + c[3] * c[3] + c[5] * c[5] + 2 * (c[1] * c[1] + c[2] * c[2] + c[4] * c[4])
    )
    return middle, (squares - least * least) / 2 - middle * middle


def _terms(xp: Any, points: Array) -> Array:
    x = [xp.astype(points[..., j], xp.int64) for j in range(3)]
    return xp.stack([xp.ones_like(x[0]), *x, *(x[i] * x[j] for i, j in PAIRS)], axis=-1)


def _taken(items: Array, places: Array) -> Array:
    """Return ``items[places]``, where the index -1 takes the first item."""
    xp = array_namespace(items)
    flat = xp.reshape(xp.where(places < 0, 0, places), (-1,))
    return xp.reshape(xp.take(items, flat, axis=0), (*places.shape, *items.shape[1:]))


def _against(points: Array, planes: Array) -> Array:
    """Return each point's distances from the planes in its own row of ``planes``."""
    x, y, z = (planes[..., j] * points[:, j, None] for j in range(3))
    return abs(x + y + z - planes[..., 3])


def _best(offered: Array, scores: Array, allowed: Array) -> Array:
    xp = array_namespace(offered)
    places = xp.argmax(xp.where(allowed, scores, -xp.inf), axis=1, keepdims=True)
    return xp.take_along_axis(xp.where(allowed, offered, -1), places, axis=1)[:, 0]
