"""The kernel that places rows in flats, against SciPy's densities."""

import numpy as np
from numpy.testing import assert_array_equal
from scipy.stats import multivariate_normal

from gpusub.backends import open_matrix
from gpusub.cash.placing import join_quadrics


def test_a_row_goes_to_the_flat_under_which_it_is_likeliest(backend):
    rng = np.random.default_rng(0)
    spreads, points = np.array([1, 0.8, 0.3]), rng.normal(size=(700, 3))
    points[0, 1] = np.nan
    parts, scores = [], []
    for size in (300, 500):
        axes, origin = np.linalg.qr(rng.normal(size=(3, 3)))[0], rng.normal(0, 0.2, 3)
        frames, weights = np.c_[3 + 2 * origin, [0.5] * 3], [[0, 1], [0, 0.8**-2], [0.3**-2, 0]]
        parts.append((range(3), frames, weights, axes.ravel(), [[0, 2.4**2, 3, np.log(size), 0]]))
        density = multivariate_normal(origin, axes.T * spreads**2 @ axes).pdf(points)
        scores.append(np.where(np.abs((points - origin) @ axes[2]) <= 0.72, size * density, 0))
    table = open_matrix(3 + 2 * points, backend)
    with table.in_use():
        labels = table.likeliest_flat(join_quadrics(parts))
    assert_array_equal(labels, np.argmax([np.zeros(700), *scores], axis=0) - 1)
    assert set(labels) == {-1, 0, 1}
