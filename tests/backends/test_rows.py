"""The passes over all rows, against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.linalg import null_space

from gpusub.backends import open_matrix
from gpusub.backends.types import Box, Flat


@pytest.mark.parametrize("n_dims", [0, 1, 4, 5, 9])
@pytest.mark.parametrize("order", "CF")
def test_a_box_holds_the_rows_that_meet_every_interval(backend, n_dims, order):
    rng = np.random.default_rng(n_dims)
    X = np.asarray(rng.integers(10, size=(777, 11)), dtype=float, order=order)
    X[rng.random(X.shape) < 0.02] = np.nan
    dims = np.sort(rng.permutation(11)[:n_dims])
    expected = [all(1 <= value <= 8 for value in row) for row in X[:, dims]]
    box = Box(dims, np.full(n_dims, 1.0), np.full(n_dims, 8.0))
    assert_array_equal(open_matrix(X, backend).holds(box), expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_row_goes_to_the_lowest_flat_that_holds_it_and_then_to_the_nearest(backend, dtype):
    rng = np.random.default_rng(0)
    X, dims = rng.normal(size=(1003, 6)).astype(dtype), np.array([0, 2, 3, 5])
    X[::7, 1] = X[::11, 2] = np.nan
    bases = [np.linalg.qr(rng.normal(size=(4, k)))[0].T for k in (3, 1, 2, 1)]
    flats = [Flat(rng.normal(size=4) / 4, basis, 1.2 / len(basis)) for basis in bases]
    distances = np.array(
        [np.linalg.norm((X[:, dims] - f.origin) @ null_space(f.basis), axis=1) for f in flats]
    )
    held = distances <= [[flat.radius] for flat in flats]
    ranks = np.where(held, [[10 * flat.dimension] for flat in flats] + distances, np.inf)
    expected = np.where(held.any(axis=0), ranks.argmin(axis=0), -1)
    # Two lines at about the same distance are a tie, which the first wins.
    clear = ~(np.abs(distances[1] - distances[3]) < 0.012)
    table = open_matrix(X, backend)
    assert set(expected) == {-1, 0, 1, 2, 3}
    assert_array_equal(table.lowest_flat(dims, flats)[clear], expected[clear])
    assert_array_equal(
        table.lowest_flat(dims, flats), open_matrix(X, "portable").lowest_flat(dims, flats)
    )
    assert (table.lowest_flat(dims, []) == -1).all()
