"""The kernels for flats, against distances from linear algebra."""

import numpy as np
from numpy.testing import assert_array_equal
from scipy.stats import multivariate_normal

from gpusub.backends import open_matrix
from gpusub.backends.portable.near_flats import N_BANDS
from gpusub.mixture.flats.component import fitted, quadrics


def test_a_flag_counts_the_points_within_each_distance_of_each_of_its_flats(backend):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(1500, 5)).astype(np.float32)
    origins, axes = points[:7], np.linalg.qr(rng.normal(size=(7, 5, 3)))[0].mT.astype(np.float32)
    limits = np.geomspace(0.01, 4, N_BANDS, dtype=np.float32)
    table = open_matrix(points, backend)
    with table.in_use():
        counts = table.near_flats(points.T).flags(origins, axes, limits)
    for flag, k in np.ndindex(7, 3):
        offsets = (points - origins[flag]).T.astype(float)
        squares = np.linalg.lstsq(axes[flag, : k + 1].T.astype(float), offsets)[1]
        assert np.abs(counts[flag, k] - (squares[:, None] <= limits).sum(axis=0)).max() <= 1


def test_each_triple_gets_the_plane_that_most_exceeds_its_shuffled_count(backend):
    rng = np.random.default_rng(0)
    points = rng.random((200, 4))
    points[:90, 3] = (points[:90, 0] + points[:90, 1]) / 2
    both = np.r_[points, rng.permuted(points, axis=0)].astype(np.float32)
    triples = np.array([[0, 1, 2], [0, 1, 3], [1, 2, 3]])
    draws = np.array([rng.permutation(200)[:3] for _ in range(150)])
    table = open_matrix(both, backend)
    with table.in_use():
        worth, best = table.near_flats(both.T).triples(triples, draws, 0.01**2)
    for own, found, draw in zip(triples, worth, best, strict=True):
        corners = both[:, own][draws].astype(float)
        normals = np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
        near = np.abs(((both[:, own] - corners[:, :1]) * normals[:, None]).sum(axis=2)) < 0.01
        expected = near[:, :200].sum(axis=1) - 2 * near[:, 200:].sum(axis=1)
        assert (found, draw) == (expected.max(), expected.argmax())
    assert worth.argmax() == 1


def test_a_row_goes_to_the_flat_under_which_it_is_likeliest(backend):
    rng = np.random.default_rng(0)
    clouds = [
        rng.normal(size=(n, 3)) * [1, 1, 0.3] @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
        for n in (300, 500)
    ]
    flats = [fitted(own, np.arange(3), 1, 0)._replace(radius=2.4) for own in clouds]
    points = rng.normal(size=(700, 3))
    points[0, 1] = np.nan
    table = open_matrix(3 + 2 * points, backend)
    with table.in_use():
        labels = table.likeliest_flat(
            quadrics(flats, [0, 0], np.arange(3), np.full(3, 3), np.full(3, 2))
        )
    scores = [
        np.where(
            np.abs((points - f.origin) @ f.axes[2]) <= 2.4 * f.spreads[2],
            f.size * multivariate_normal(f.origin, f.axes.T * f.spreads**2 @ f.axes).pdf(points),
            0,
        )
        for f in flats
    ]
    assert_array_equal(labels, np.argmax([np.zeros(700), *scores], axis=0) - 1)
    assert set(labels) == {-1, 0, 1}
