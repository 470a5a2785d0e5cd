"""The kernels of point clouds, against SciPy and NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from gpusub.backends import open_matrix
from gpusub.backends.portable.clouds import GRID, NEIGHBOURS, Anchors


def table(backend, values=None):
    return open_matrix(np.zeros((1, 3)) if values is None else values, backend)


@pytest.mark.parametrize(("n", "reach"), [(12, 5), (17, GRID), (333, 4), (333, GRID)])
def test_neighbours_are_those_of_a_full_search(backend, n, reach):
    points, queries = np.split(
        np.random.default_rng(n).integers(-reach, reach, (n + 40, 3), np.int32), [n]
    )
    expected = cdist(queries, points, "sqeuclidean").argsort(axis=1, kind="stable")
    assert_array_equal(table(backend).nearest_points(points, queries), expected[:, :NEIGHBOURS])


def test_a_neighbourhoods_shape_is_that_of_its_covariance(backend):
    rng = np.random.default_rng(0)
    points = (rng.normal(size=(200, 3)) @ [[9000, 10, 4000], [0, 3000, 500], [0, 0, 90]]).astype(
        np.int32
    )
    neighbours = rng.integers(200, size=(50, NEIGHBOURS), dtype=np.int32)
    planes, variances = table(backend).cloud(points, neighbours).shapes()
    expected, axes = np.linalg.eigh([np.cov(each.T, bias=True) for each in points[neighbours]])
    assert_allclose(variances, expected + 1 / 12, 1e-6)
    assert_allclose(np.abs((planes[:, :3] * axes[:, :, 0]).sum(axis=1)), 1)
    assert_allclose(planes[:, 3], (planes[:, :3] * points[neighbours].mean(axis=1)).sum(axis=1))


def test_a_region_grows_over_its_face_and_stops_at_the_edge(backend):
    x, y = np.mgrid[-15:15, :8].reshape(2, -1).astype(np.int32)
    points, kernels = 100 * np.c_[x, y, np.abs(x)], table(backend)
    cloud = kernels.cloud(points, kernels.nearest_points(points, points))
    labels = np.where(np.arange(240) == 4, 0, -1).astype(np.int32)
    regions = cloud.grown(
        labels, cloud.shapes()[0][4:5], *np.outer([5.0, 1], np.ones(len(labels))), 20
    )
    assert (regions.labels[x < -1] == 0).all()
    assert (regions.labels[x > 0] == -1).all()
    assert_array_equal(regions.sums[0, 1:4], points[regions.labels == 0].sum(axis=0))


def test_a_row_joins_the_nearest_of_its_anchors_planes(backend):
    rows = [[0.1, 0, 0.2], [0.2, 0, 0.1], [0.4, 0, 0.4], [9, 0, 0], [np.nan, 0, 0], [1e30, 0, 0]]
    points, choices = (
        np.array([[0, 0, 0], [100, 0, 0]], np.int32),
        np.array([[0, 1], [0, -1]], np.int32),
    )
    planes = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0]])
    anchors = Anchors(
        np.arange(3, dtype=np.int32),
        np.array([0, 0, 0, 10.0]),
        points,
        choices,
        planes,
        np.full(2, 3.0),
    )
    assert table(backend, np.array(rows)).nearest_plane(anchors).tolist() == [0, 1, -1, -1, -1, -1]
