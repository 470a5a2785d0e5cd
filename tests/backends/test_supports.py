from itertools import combinations

import numpy as np
import pytest

from gpusub.backends import open_matrix


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("n", "d", "top"), [(1, 2, 1), (31, 3, 3), (65, 33, 20), (1030, 6, 15), (70, 70, 9)]
)
def test_supports_and_ranks_equal_brute_force(backend, n, d, top, dtype):
    rng = np.random.default_rng(n)
    X = rng.integers(0, 6, (n, d)).astype(dtype)  # ties among pairs, and values on bounds
    X[rng.random(X.shape) < 0.05] = np.nan
    lower, upper = X[:4] - 1, X[:4] + 1
    kernel = open_matrix(X, backend).supports(X)
    for low, high, pairs, supports in zip(
        lower, upper, *kernel.rank(lower, upper, top), strict=True
    ):
        rows = [{i for i in range(n) if low[j] <= X[i, j] <= high[j]} for j in range(d)]
        expected = sorted((-len(rows[i] & rows[j]), [i, j]) for i, j in combinations(range(d), 2))
        assert list(zip(-supports, pairs.tolist(), strict=True)) == expected[:top]
    assert kernel.rank(lower[:0], upper[:0], top)[0].shape == (0, top, 2)
