import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpusub.backends import open_matrix
from gpusub.backends.types import Box
from gpusub.sepc.paper.plan import TrialPlan
from gpusub.sepc.paper.rounds import Settings, best_trials, draw_batches, sets_to_count, size_floor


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
def test_counts_and_winners_equal_brute_force(backend, n, d, s, dtype):
    X, width = awkward_table(n, n, d, dtype)
    rng = np.random.default_rng(n)
    rows = np.flatnonzero(rng.random(n) < 0.9) if n > 5 else np.arange(n)
    (samples,) = draw_batches(len(rows), TrialPlan(s, 60 if d < 100 else 6), rng)
    n_dims, counts = brute_force(X[rows], samples, width)
    kernel = open_matrix(X, backend).trials(rows, width)
    for floor in (np.ones(d + 1, dtype=int), rng.integers(1, np.median(counts) + 3, d + 1)):
        matters = counts >= floor[n_dims]
        assert_array_equal(kernel.counts(samples, floor), [n_dims * matters, counts * matters])
        each = np.where(matters & (n_dims == np.arange(d + 1)[:, None]), counts, 0)
        assert_array_equal(kernel.winners(samples, floor), [each.max(axis=1), each.argmax(axis=1)])


@pytest.mark.parametrize("k_sets", [2, 7, 100, 5000])
def test_of_every_k_sets_the_one_in_most_columns_is_counted(k_sets, monkeypatch):
    monkeypatch.setattr("gpusub.sepc.paper.rounds._FIRST_BATCH", 8)
    X, done = np.random.default_rng(0).integers(0, 5, (40, 9)).astype(float), []
    settings = Settings(
        np.ones(9), TrialPlan(2, 333), 0.1, 0.5, 0.01, k_sets=k_sets, on_trials=done.append
    )
    drawn = np.hstack(list(draw_batches(40, settings.plan, np.random.default_rng(0), k_sets))).T
    expected = [
        max(drawn[at : at + k_sets], key=lambda rows: (np.ptp(X[rows], axis=0) <= 1).sum())
        for at in range(0, 333, k_sets)
    ]
    counted = list(sets_to_count(40, X.__getitem__, settings, np.random.default_rng(0)))
    assert (np.hstack(counted).T.tolist(), sum(done)) == (np.array(expected).tolist(), 333)


@pytest.mark.parametrize("seed", range(3))
def test_a_round_of_several_batches_picks_the_brute_force_winner(backend, seed, monkeypatch):
    monkeypatch.setattr("gpusub.sepc.paper.rounds._FIRST_BATCH", 8)
    X = np.random.default_rng(seed).integers(0, 5, (40, 6)).astype(float)  # many tied scores
    settings = Settings(np.ones(6), TrialPlan(2, 400), alpha=0.1, beta=0.5, epsilon=0.01)
    samples = np.hstack(list(draw_batches(40, settings.plan, np.random.default_rng(seed))))
    n_dims, counts = brute_force(X, samples, settings.width)
    scores = counts * 2**n_dims * (n_dims > 0)
    table, rng = open_matrix(X, backend), np.random.default_rng(seed)
    (best,) = best_trials(
        table.trials(np.arange(40), settings.width),
        X.__getitem__,
        size_floor(1, 1, 6),
        settings,
        rng,
    )
    assert (best.number, best.size) == (scores.argmax(), counts[scores.argmax()])


def test_an_empty_batch_has_no_winner(backend):
    kernel = open_matrix(np.eye(3), backend).trials(np.arange(3), np.ones(3))
    samples, floor = np.empty((2, 0), dtype=np.int32), np.ones(4, dtype=int)
    assert not kernel.winners(samples, floor).size.any()
    assert len(kernel.counts(samples, floor)[0]) == 0


def test_a_large_table_is_counted_in_place_like_a_small_one(monkeypatch):
    X, width = awkward_table(0, 3000, 24, np.float64)
    X, rows = np.asfortranarray(X), np.arange(0, 3000, 2)
    (samples,) = draw_batches(len(rows), TrialPlan(2, 300), np.random.default_rng(0))
    monkeypatch.setattr("gpusub.backends.cpu.bitsets._COPY_BYTES", 0)
    monkeypatch.setattr("gpusub.backends.cpu.bitsets._SMALL_INDEX_BYTES", 0)
    monkeypatch.setattr("gpusub.backends.cpu.threads._MOST_WORK", 1 << 12)
    counts = open_matrix(X, "cpu", 2).trials(rows, width).counts(samples, np.ones(25, dtype=int))
    assert_array_equal(counts, brute_force(X[rows], samples, width))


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
