"""One seed, or a smaller table, of what the benchmark measures over many."""

import numpy as np
import pytest
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from benchmarks.tables.planted import HARD, NOISE, boxes, cloud, noise_table, touching_groups
from benchmarks.workloads.real_tables import k_means, with_shuffled
from gpusub import SEPC, STATPC
from gpusub.metrics import e4sc

both = pytest.mark.parametrize("method", [SEPC, STATPC])


@both
@pytest.mark.parametrize(
    "name", ["50 clusters", "Student-t tails", "widths 1 to 20", "normal background"]
)
def test_hard_tables_come_out_whole(method, name):
    X, truth = HARD[name](7)
    clusters = method(random_state=0).fit(X).clusters_
    assert e4sc(truth, clusters) > 0.95
    assert all(c.distinct for c in clusters)


def test_a_cluster_of_a_thousandth_of_the_rows_is_found_beside_large_ones():
    X, truth = boxes([10_000, 1000, 100], 88_900, 30, 8, 7)
    model = SEPC(random_state=0).fit(X)
    assert (model.min_size_, e4sc(truth, model.clusters_) > 0.95) == (100, True)


def test_clusters_are_found_among_far_more_columns_than_rows():
    X, truth = boxes([50] * 3, 50, 800, 20, 7)
    assert e4sc(truth, SEPC(n_trials=1000, random_state=0).fit(X).clusters_) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_clusters_in_a_correlated_cloud_are_its_only_distinct_ones(seed):
    X, truth = HARD["in a correlated cloud"](seed)
    model = SEPC(random_state=0).fit(X)
    assert e4sc(truth, [c for c in model.clusters_ if c.distinct]) > 0.98
    assert len(model.clusters_) <= 5


@pytest.mark.parametrize(("shape", "n_factors"), [((2000, 2), 1), ((300, 10), 1), ((1500, 20), 3)])
def test_a_correlated_cloud_has_no_distinct_cluster(shape, n_factors):
    X = cloud(n_factors, 0.3)(np.random.default_rng(0), shape)
    assert not any(c.distinct for c in SEPC(random_state=0).fit(X).clusters_)


@both
@pytest.mark.parametrize("kind", range(len(NOISE)), ids=NOISE)
def test_independent_columns_give_no_cluster(method, kind):
    for number in range(1000 + kind, 1024, len(NOISE)):
        assert method(random_state=0).fit(noise_table(number)[:3000, :40]).clusters_ == []


@pytest.mark.parametrize("load", [load_iris, load_wine, load_digits])
def test_real_classes_are_followed_about_as_well_as_by_kmeans_told_their_number(load):
    X, y = load(return_X_y=True)
    k = len(set(y))
    peer, model = adjusted_mutual_info_score(y, k_means(X, k, 0)), SEPC(random_state=0)
    told = SEPC(n_clusters=k, assign_outliers=True, random_state=0).fit_predict(X)
    assert set(told) == set(range(k))
    for labels in (told, model.fit_predict(X), model.fit_predict(with_shuffled(X, 0))):
        assert adjusted_mutual_info_score(y, labels) > peer - 0.1


@both
@pytest.mark.parametrize("table", ["boxes", "groups", "counts"])
def test_repeats_wild_cells_totals_and_units_move_no_other_row(method, table):
    X = boxes([300] * 3, 300, 8, 3, 0)[0]
    X = touching_groups([80] * 3, 4, 0, 8)[0].astype(float) if table == "groups" else X
    X = np.floor(40 * X) if table == "counts" else X
    model, wild = method(random_state=0), X.copy()
    labels, rows = model.fit_predict(X), np.arange(4) * 31
    assert labels.max() >= 1
    wild[rows, [0, 0, 1, 3]] = -9999
    tame = np.setdiff1d(np.arange(len(X)), rows)
    assert adjusted_rand_score(labels[tame], model.fit_predict(wild)[tame]) > 0.93
    assert all(c.lower.min() > -9999 for c in model.clusters_)
    assert adjusted_rand_score(labels, model.fit_predict(np.tile(X, (3, 1)))[: len(X)]) > 0.99
    # A few rows may move, and one costs 0.013 among 240. Noise among counts may give a small box.
    with_totals = model.fit_predict(np.r_[X, [X.sum(axis=0)]])[:-1]
    assert adjusted_rand_score(labels, with_totals) > (0.95 if table == "counts" else 0.97)
    units = 3.7 ** np.linspace(-20, 20, X.shape[1])
    assert adjusted_rand_score(labels, model.fit_predict((X + 5) * units)) > 0.99


@both
@pytest.mark.parametrize("kind", ["uniform", "counts", "binary"])
def test_noise_that_is_entered_three_times_has_no_cluster(method, kind):
    X = NOISE[kind](np.random.default_rng(0), (700, 6))
    assert method(random_state=0).fit(np.tile(X, (3, 1))).clusters_ == []
