import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpusub.backends import open_matrix
from gpusub.backends.portable.cells import LAST_BIN, MIDDLE, in_bins


def brute_force(columns, cell, margin):
    """The most intervals that hold one bin, bin by bin."""
    along = np.full(columns.shape[1], MIDDLE, np.float32)
    for weight, column in zip(cell[:-1], columns, strict=False):
        along += weight * column
    slack = cell[-1] * columns[-1] + np.float32(margin)
    first, last = np.floor(np.clip([along - slack, along + slack], 0, LAST_BIN))
    bins = np.arange(LAST_BIN + 1)[:, None]
    return ((first <= bins) & (bins <= last)).sum(axis=1).max()


@pytest.mark.parametrize(("n", "d"), [(1, 2), (63, 2), (64, 3), (65, 5), (700, 4), (131, 50)])
def test_each_cells_count_is_that_of_brute_force(backend, n, d):
    rng = np.random.default_rng(n)
    # Some points lie far outside the unit ball, and many are equal.
    columns = in_bins((rng.standard_t(2, (n, d)) / 4).round(1))
    normals = rng.normal(size=(d, 37))
    cells = np.r_[normals / np.linalg.norm(normals, axis=0), [np.geomspace(1e-5, 3, 37)]]
    cells, kernel = cells.astype(np.float32), open_matrix(np.eye(2), backend).cells(columns)
    for margin in (0.01, 7.3):
        expected = [brute_force(columns, cell, margin) for cell in cells.T]
        assert_array_equal(kernel.count(cells, margin), expected)
    assert kernel.count(cells[:, :0], 1).shape == (0,)
