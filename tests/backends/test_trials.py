import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpusub.backends import open_matrix
from gpusub.backends.portable.trials import Draws
from gpusub.backends.types import Box


def brute_force(X, samples, width):
    """Figure 3 of the paper, one trial and one column at a time."""
    results = []
    for sample in samples.T:
        held, k = np.ones(len(X), dtype=bool), 0
        for column, w in zip(X.T, width.astype(X.dtype), strict=True):
            own = column[sample]
            if all(abs(p - q) <= w for p in own for q in own):
                held &= (column >= own.max() - w) & (column <= own.min() + w)
                k += 1
        results.append((k, held.sum()))
    return np.array(results, dtype=int).reshape(-1, 2).T


def awkward_table(seed, n, d, dtype):
    """Ties, values on bounds, heavy tails, large offsets and missing values."""
    rng = np.random.default_rng(seed)
    kinds = [
        lambda: (rng.integers(0, 6, n), 2),
        lambda: (rng.integers(0, 10, n) / 10, 0.3),
        lambda: (rng.normal(size=n), 1.5),
        lambda: (rng.standard_cauchy(n) ** 3, 4),
        lambda: (1e6 + rng.integers(0, 9, n) / 16, 0.25),
        lambda: (np.where(rng.random(n) < 0.2, np.nan, rng.random(n)), 0.5),
        lambda: (np.where(rng.random(n) < 0.99, 0, 1e-3), 1e-4),
        lambda: (rng.random(n), -1),
    ]
    columns, width = zip(*(kinds[(j + seed) % len(kinds)]() for j in range(d)), strict=True)
    return np.array(columns, dtype=dtype).T.copy(), np.array(width, dtype=float)


SHAPES = [
    (5, 1, 2),
    (31, 3, 2),
    (64, 8, 3),
    (65, 33, 4),
    (333, 9, 2),
    (700, 16, 6),
    (4700, 5, 2),
    (40, 2000, 2),
]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("n", "d", "s"), SHAPES)
def test_the_hits_are_those_of_brute_force(backend, n, d, s, dtype):
    X, width = awkward_table(n, n, d, dtype)
    rng, draws = np.random.default_rng(n), Draws(n, s, 2**33, 2**33 + (60 if d < 100 else 6))
    numbers = np.arange(draws.start, draws.stop)
    n_dims, counts = brute_force(X, draws.sets(numbers, n), width)
    kernel = open_matrix(X, backend).trials()
    for floor in (np.ones(d + 1, dtype=int), rng.integers(1, np.median(counts) + 3, d + 1)):
        expected = np.c_[numbers, n_dims, counts][counts >= floor[n_dims]]
        assert_array_equal(kernel.hits(draws, width.astype(dtype), floor), expected)


def test_an_empty_batch_has_no_hit(backend):
    kernel = open_matrix(np.eye(3), backend).trials()
    assert kernel.hits(Draws(0, 2, 5, 5), np.ones(3), np.ones(4, dtype=int)).shape == (0, 3)


def test_coarse_bins_and_many_threads_count_alike(monkeypatch):
    X, width = awkward_table(0, 1500, 24, np.float64)
    draws, X = Draws(0, 2, 0, 1100), np.asfortranarray(X)
    monkeypatch.setattr("gpusub.backends.cpu.bitsets._LEAST_INDEX_BYTES", 0)
    expected = brute_force(X, draws.sets(np.arange(1100), len(X)), width)
    for work in (1 << 12, 1 << 28):
        monkeypatch.setattr("gpusub.backends.cpu.threads._MOST_WORK", work)
        hits = open_matrix(X, "cpu", 2).trials().hits(draws, width, np.ones(25, dtype=int))
        assert_array_equal(hits.T[1:], expected)


def test_float64_bounds_hold_the_same_float32_values(backend):
    X = np.array([[0.1], [0.2], [0.3], [np.nan]], dtype=np.float32)
    box = Box(np.array([0]), np.array([0.1]), np.array([0.3]))  # float32's 0.3 is above 0.3
    assert open_matrix(X, backend).holds(box).tolist() == [True, True, False, False]


def test_hull_ignores_missing_values(backend):
    X, _ = awkward_table(0, 200, 8, np.float64)
    rows, dims = np.arange(3, 150), np.array([1, 5])
    hull = open_matrix(X, backend).hull(rows, dims)
    assert_array_equal(hull.lower, np.nanmin(X[rows][:, dims], axis=0))
    assert_array_equal(hull.upper, np.nanmax(X[rows][:, dims], axis=0))
