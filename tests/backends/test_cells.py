import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpusub.backends import open_matrix
from gpusub.backends.portable.cells import crosses
from gpusub.backends.types import Flat
from gpusub.cash.paper.hough import SampleSpace, angles_of


def normals(angles):
    """Definition 1 of the paper."""
    padded = np.append(angles, np.zeros((len(angles), 1)), axis=1)
    columns = [
        np.sin(padded[:, :i]).prod(axis=1) * np.cos(padded[:, i]) for i in range(padded.shape[1])
    ]
    return np.array(columns).T


def ends(start, end):
    return np.stack([np.cos(start), np.sin(start), np.cos(end), np.sin(end)], axis=-1)


def space_of(points, backend, dtype):
    d = points.shape[1]
    flat, rows = Flat(np.zeros(d), np.eye(d)), np.arange(len(points))
    space = SampleSpace(open_matrix(points, backend), points, rows, flat, rows >= 0)
    # A sample is searched in float32, but the kernel also serves whole tables of float64.
    space.dtype, space.kernel = dtype, space.table.cells(space.points.astype(dtype))
    return space


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("d", [2, 3, 4, 7, 20, 34, 50])
def test_a_point_whose_function_crosses_a_cell_is_never_dropped(backend, d, dtype):
    rng = np.random.default_rng(d)
    space = space_of(rng.normal(size=(131, d)) * 10.0 ** rng.integers(-3, 1, d), backend, dtype)
    halvings = 2.0 ** rng.integers(0, rng.integers(1, 25, (30, 1)), (30, d - 1))
    start = np.pi * np.floor(rng.random((30, d - 1)) * halvings) / halvings
    end = start + np.pi / halvings
    # For each cell, each point's value at corners and at inner places.
    shares = np.vstack([rng.integers(2, size=(100, d - 1)), rng.random((100, d - 1))])
    values = np.array(
        [normals(a + shares * (b - a)) @ space.points.T for a, b in zip(start, end, strict=True)]
    )
    # Bands of no thickness at one point's extremes leave no room for rounding.
    edges = np.stack(
        [values[:, :, 0].min(axis=1), values[:, :, 0].max(axis=1), values[:, 7, 5]], axis=1
    )
    bands = np.stack([edges, edges], axis=2)
    crossing = (values.min(axis=1)[:, None] <= edges[..., None]) & (
        values.max(axis=1)[:, None] >= edges[..., None]
    )
    counts = space.count(ends(start, end), bands)
    for cell, band in np.ndindex(counts.shape):
        rounded = space._rounded(ends(start, end)[[cell]], bands[[cell]][:, [band]])
        kept = np.flatnonzero(crosses(space.points.astype(dtype), *rounded)[0, 0])
        assert set(np.flatnonzero(crossing[cell, band])) <= set(kept)
        assert counts[cell, band] == len(kept)


@pytest.mark.parametrize("d", [2, 3])
def test_the_cell_test_keeps_no_point_that_dense_sampling_rules_out(backend, d):
    rng = np.random.default_rng(0)
    space = space_of(rng.normal(size=(600, d)), backend, np.float64)
    for length in (np.pi, 1.0, 0.1):
        start = rng.uniform(0, np.pi - length, d - 1)
        grid = np.stack(np.meshgrid(*[np.linspace(0, length, 120)] * (d - 1)), axis=-1).reshape(
            -1, d - 1
        )
        values = normals(start + grid) @ space.points.T
        sampled = [
            np.sum((values.max(axis=0) >= 0.2 - e) & (values.min(axis=0) <= 0.3 + e))
            for e in (0, 3e-4)
        ]
        count = space.count(ends(start, start + length)[None], np.array([[[0.2, 0.3]]]))
        assert 0 < sampled[0] <= count[0, 0] <= sampled[1]


def test_a_cell_of_one_normal_counts_a_slab(backend):
    rng = np.random.default_rng(0)
    space = space_of(rng.normal(size=(300, 6)), backend, np.float64)
    unit = np.vstack([normals(rng.uniform(0, np.pi, (9, 5))), np.eye(6)])
    counts = space.count(angles_of(unit), np.tile([-0.1, 0.2], (15, 1, 1)))
    along = unit @ space.points.T
    assert_array_equal(counts[:, 0], ((along >= -0.1) & (along <= 0.2)).sum(axis=1))
    assert space.count(np.empty((0, 5, 4)), np.empty((0, 1, 2))).shape == (0, 1)
