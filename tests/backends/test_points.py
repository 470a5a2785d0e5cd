"""The kernels of normal pieces on each back end, against whole numbers in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpusub.backends import open_matrix
from gpusub.backends.portable.codes import N_CODES
from gpusub.backends.portable.points import (
    AXIS_UNIT,
    FARTHEST,
    UNKNOWN,
    WEIGHT_STEP,
    Coordinates,
    Normals,
)


def random_points(rng, n, d):
    codes = rng.integers(N_CODES, size=(n, d + 2), dtype=np.uint8)
    dims = rng.permutation(d + 2)[:d].astype(np.int32)
    values = rng.integers(UNKNOWN, 128, (d, N_CODES), dtype=np.int8)
    values[:, -9:] = UNKNOWN
    return codes, Coordinates(dims, values, None), values[np.arange(d), codes[:, dims]]


@pytest.mark.parametrize(
    ("n", "d", "k", "largest"), [(1, 1, 1, 1), (333, 7, 9, 1), (70, 64, 3, 1), (8300, 2, 3, 128)]
)
def test_scores_labels_and_moments_equal_brute_force(backend, n, d, k, largest):
    rng = np.random.default_rng(n)
    codes, coordinates, points = random_points(rng, n, d)
    steps = np.tril(rng.integers(-256 * largest, 256 * largest, (k, d, d)))
    means, offsets = rng.integers(-127, 128, (k, d)), rng.integers(-9999, 9999, k)
    steps[-1], means[-1], offsets[-1] = steps[0], means[0], offsets[0]  # The first wins a tie.
    residuals = np.where(points == UNKNOWN, 0, points - means[:, None, :])
    white = np.rint(np.einsum("kij,knj->nki", steps, residuals) * WEIGHT_STEP)
    scores = offsets - (white**2).sum(axis=2).clip(max=FARTHEST)
    floor = int(np.quantile(scores.max(axis=1), 0.2))
    labels = np.where(scores.max(axis=1) > floor, scores.argmax(axis=1), -1)
    lines = np.dstack([residuals, np.ones((k, n), int)]) * (labels == np.c_[:k])[:, :, None]
    whitening = (steps * WEIGHT_STEP).astype(np.float32)
    normals = Normals(means.astype(np.int32), whitening, offsets.astype(np.int32), floor)
    table = open_matrix(np.zeros((1, 1)), backend)
    with table.in_use():
        placed = table.codes(codes).points(coordinates)
        assert_array_equal(placed.fetch(), points)
        assert_array_equal(placed.part(np.arange(n)[::-3]).fetch(), points[::-3])
        assert_array_equal(placed.scores(normals), scores)
        assert_array_equal(placed.assign(normals), [labels, scores.max(axis=1)])
        assert_array_equal(placed.moments(normals), lines.mT @ lines)


def test_a_projected_point_is_rounded_and_clipped(backend):
    rng = np.random.default_rng(0)
    codes, coordinates, values = random_points(rng, 150, 90)
    axes = rng.integers(-AXIS_UNIT // 4, AXIS_UNIT // 4, (5, 90), dtype=np.int32)
    expected = ((values.astype(np.int64) @ axes.T + AXIS_UNIT // 2) // AXIS_UNIT).clip(-127, 127)
    table = open_matrix(np.zeros((1, 1)), backend)
    with table.in_use():
        points = table.codes(codes).points(coordinates._replace(axes=axes)).fetch()
    assert_array_equal(points, expected)


@pytest.mark.parametrize("d", [0, 3])
def test_each_category_adds_the_cost_of_its_level(backend, d):
    rng = np.random.default_rng(d)
    numbers, levels = rng.integers(-99, 99, (200, d)), rng.integers(6, size=(200, 4))
    means, costs = (
        rng.integers(-99, 99, (5, d), np.int32),
        rng.integers(-9999, 9999, (5, 4, 6), np.int32),
    )
    whitening = np.tile(np.eye(d, dtype=np.float32), (5, 1, 1))
    normals = Normals(means, whitening, np.arange(5, dtype=np.int32), -(10**8), costs)
    scores = np.arange(5) - np.square(numbers[:, None] - means).sum(axis=2)
    scores -= costs[:, np.arange(4), levels].sum(axis=2).T
    table = open_matrix(np.zeros((1, 1)), backend)
    with table.in_use():
        codes, coordinates, _ = random_points(rng, 1, 1)
        points = table.codes(codes).points(coordinates).like(np.c_[numbers, levels].astype(np.int8))
        assert_array_equal(points.scores(normals), scores)
        assert_array_equal(points.assign(normals), [scores.argmax(axis=1), scores.max(axis=1)])
        assert_array_equal(
            points.moments(normals)[:, -1, -1], np.bincount(scores.argmax(axis=1), minlength=5)
        )
