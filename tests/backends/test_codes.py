"""The mixture's kernels on each back end, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpusub.backends import open_matrix
from gpusub.backends.portable.codes import MISSING, N_CODES, Lookups
from gpusub.backends.portable.neighbours import WINDOW


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("n", "d"), [(1, 1), (333, 5), (70, 67)])
def test_a_code_is_the_number_of_edges_reached(backend, n, d, dtype):
    rng = np.random.default_rng(n)
    X = (rng.lognormal(0, np.linspace(0.1, 6, d), (n, d)) * rng.choice([-1, 1], d)).astype(dtype)
    edges = np.sort(rng.choice(X, N_CODES).T)  # so that values lie on edges, and edges tie
    edges[:, -2:], edges[0, 0] = np.inf, -np.inf
    X[rng.random(X.shape) < 0.05] = np.nan
    dims = rng.permutation(d)[: 1 + d // 2]
    table = open_matrix(X, backend)
    with table.in_use():
        codes = table.encode(dims, edges[dims]).fetch()
    expected = np.transpose([edges[j].searchsorted(X[:, j], "right") for j in dims])
    assert_array_equal(codes, np.where(np.isnan(X[:, dims]), MISSING, expected))


@pytest.mark.parametrize(("n", "d", "k"), [(1, 1, 1), (300, 9, 7), (17_000, 2, 70)])
def test_scores_labels_and_histograms_equal_brute_force(backend, n, d, k):
    rng = np.random.default_rng(n)
    host, starts = (
        rng.integers(N_CODES, size=(n, d), dtype=np.uint8),
        rng.integers(6, size=k).cumsum(),
    )
    fields = (
        np.append(0, starts),
        rng.integers(d, size=starts[-1]),
        rng.integers(-3, 3, (starts[-1], N_CODES)),
        rng.integers(-4, 1, k),
        np.sort(rng.integers(2, size=k)),
    )
    lookups = Lookups(*(np.asarray(field, np.int32) for field in fields))
    scores = np.repeat(lookups.offsets[:, None], n, axis=1)
    for slot, j in enumerate(lookups.dims):
        scores[starts.searchsorted(slot, "right")] += lookups.tables[slot, host[:, j]]
    best = np.where(scores > 0, scores - 1000 * lookups.priority[:, None], -9999).argmax(axis=0)
    labels = np.where((scores > 0).any(axis=0), best, -1)
    counts = np.zeros((k + 1, d, N_CODES), int)
    np.add.at(counts, (labels[:, None] + 1, np.arange(d), host), 1)
    table = open_matrix(np.zeros((1, 1)), backend)
    with table.in_use():
        codes = table.codes(host)
        assert_array_equal(codes.scores(lookups), scores)
        assert_array_equal(codes.assign(lookups), labels)
        assert_array_equal(codes.histograms(np.arange(n), labels + 1, k + 1), counts)


@pytest.mark.parametrize(("n", "d"), [(1, 2), (300, 5), (4100, 3)])
def test_histograms_of_pairs_of_columns_are_numpys(backend, n, d):
    host = np.random.default_rng(n).integers(N_CODES, size=(n, d), dtype=np.uint8)
    pairs, edges = (
        np.argwhere(~np.eye(d, dtype=bool)).astype(np.int32),
        np.arange(0, N_CODES + 1, 2),
    )
    table = open_matrix(np.zeros((1, 1)), backend)
    with table.in_use():
        counts = table.codes(host).pair_histograms(pairs)
    assert_array_equal(counts, [np.histogram2d(*host.T[pair], edges)[0] for pair in pairs])


@pytest.mark.parametrize(("n", "d", "size"), [(1, 1, 1), (200, 3, 24), (65, 41, 32)])
def test_neighbours_equal_brute_force(backend, n, d, size):
    places = 13 * np.random.default_rng(n).integers(20, size=(n, d), dtype=np.uint8)
    anchors = np.arange(0, n, 7)
    gaps = np.abs(places.astype(int) - places[anchors, None])
    nearest = np.argsort(gaps.clip(max=WINDOW).sum(axis=2), axis=1, kind="stable")[:, :size]
    table = open_matrix(np.zeros((1, 1)), backend)
    with table.in_use():
        sets, agreeing = table.neighbours(places).nearest(anchors, size)
    assert_array_equal(sets, nearest)
    assert_array_equal(agreeing, (np.take_along_axis(gaps, nearest[..., None], 1) < WINDOW).sum(1))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_hulls_are_each_labels_extremes(backend, dtype):
    rng = np.random.default_rng(0)
    X, labels = rng.normal(size=(700, 40)).astype(dtype), rng.integers(-1, 2, 700)
    X[::3, 2] = np.nan
    dims = [np.arange(40), np.array([2, 5]), np.array([1])]
    table = open_matrix(X, backend)
    with table.in_use():
        *filled, empty = table.hulls(labels, dims)
    for k, hull in enumerate(filled):
        own = X[labels == k][:, dims[k]]
        assert_array_equal(hull[1:], [np.nanmin(own, axis=0), np.nanmax(own, axis=0)])
    assert (empty.lower, empty.upper) == (np.inf, -np.inf)
