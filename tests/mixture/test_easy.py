"""Tables whose answer nobody would dispute."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.tables.easy import easy_table, is_right
from benchmarks.tables.planted import boxes, cloud, touching_groups
from gpusub import SEPC, STATPC

seeds = pytest.mark.parametrize("seed", range(3))


@pytest.mark.slow
def test_nearly_all_random_easy_tables_come_out_right():
    tables = map(easy_table, range(2000, 2060))
    wrong = [t.recipe for t in tables if not is_right(t, SEPC(random_state=0).fit_predict(t.X))]
    assert len(wrong) <= 3


@pytest.mark.parametrize("seed", [6, pytest.param(48, marks=pytest.mark.slow)])
def test_thousands_of_rows_of_noise_stay_noise(seed):
    table = easy_table(seed, 10_000)
    assert is_right(table, SEPC(random_state=seed).fit_predict(table.X))


def test_the_judge_of_easy_tables_refuses_a_merged_or_a_lost_cluster():
    table = easy_table(0)
    assert is_right(table, table.labels)
    assert not is_right(table, table.labels // 2)
    assert not is_right(table, np.where(table.labels == 0, -1, table.labels))


@pytest.mark.parametrize("method", [SEPC, STATPC])
@pytest.mark.parametrize("d", [2, 4, 12])
@pytest.mark.parametrize("sizes", [(700, 300), (950, 50), (175, 97)])
def test_the_larger_of_two_blobs_is_a_cluster_too(method, sizes, d):
    y = np.repeat([0, 1], sizes)
    X = 10.0 * y[:, None] + np.random.default_rng(d).normal(size=(len(y), d))
    model = method(random_state=0).fit(X)
    assert len(model.clusters_) == 2
    assert adjusted_rand_score(y, model.labels_) > 0.98


@seeds
def test_the_last_box_of_a_table_without_noise_is_a_cluster_too(seed):
    X, truth = boxes([1500, 700, 60], 0, 20, 5, seed)
    labels = SEPC(random_state=seed).fit_predict(X)
    assert sorted(np.median(labels[rows]) for rows, _ in truth) == [0, 1, 2]


@seeds
def test_blobs_on_a_grid_are_found_although_no_columns_depend(seed):
    y = np.arange(800) % 4
    X = 10 * np.c_[y // 2, y % 2] + np.random.default_rng(seed).normal(size=(800, 2))
    assert adjusted_rand_score(y, SEPC(random_state=seed).fit_predict(X)) > 0.95


@seeds
def test_a_small_tilted_group_far_beyond_all_others_is_a_cluster(seed):
    X, y = touching_groups([1000, 1000, 70], 5, seed, 10)
    X[y == 2] += 500
    labels = SEPC(random_state=0).fit_predict(X)
    assert adjusted_rand_score(y == 2, labels == labels[y == 2].max()) > 0.98
    assert labels[y == 2].max() >= 0


@seeds
@pytest.mark.parametrize("limits", [(None, 63), (45, None), (35, 60)])
def test_a_capped_column_is_no_cluster(limits, seed):
    X = np.random.default_rng(seed).normal(50, 10, (2000, 5))
    X[:, 0] = X[:, 0].clip(*limits)
    assert SEPC(random_state=seed).fit(X).clusters_ == []


HABITS = {
    "a copy": lambda X, rng: np.c_[X, 1.8 * X[:, -1] + 32],
    "dummies": lambda X, rng: np.c_[X, np.eye(3)[rng.integers(3, size=len(X))]],
    "medians": lambda X, rng: np.where(rng.random(X.shape) < 0.05, np.median(X, axis=0), X),
    "means": lambda X, rng: np.where(rng.random(X.shape) < 0.05, X.mean(axis=0), X),
}


@seeds
@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_adds_no_cluster_and_leaves_the_noise_as_noise(habit, seed):
    X, truth = boxes([400] * 3, 800, 12, 4, seed)
    model = SEPC(random_state=seed).fit(HABITS[habit](X, np.random.default_rng(seed)))
    assert len(model.clusters_) == 3
    assert np.mean(np.delete(model.labels_, np.concatenate([r for r, _ in truth])) < 0) > 0.95


def test_a_column_and_its_copy_can_be_divided_into_k_groups():
    x = np.random.default_rng(0).normal(size=(500, 1))
    labels = SEPC(n_clusters=3, assign_outliers=True, random_state=0).fit_predict(np.c_[x, 2 * x])
    assert np.count_nonzero(np.diff(labels[x[:, 0].argsort()])) == 2


def test_a_cluster_names_the_copies_of_its_columns():
    X, ((_, dims),) = boxes([300], 700, 8, 3, 0)
    (cluster,) = SEPC(random_state=0).fit(np.c_[X, -2 * X[:, dims[0]]]).clusters_
    assert cluster.dims.tolist() == [*dims, 8]


@pytest.mark.parametrize("distance", [4, 20])
def test_rows_far_beyond_the_fitted_ones_join_no_cluster(distance):
    X = touching_groups([600] * 3, 4, 0, distance)[0]
    model = SEPC(random_state=0).fit(X)
    assert len(model.clusters_) >= 2
    assert set(model.predict(np.r_[X + 2.1 * np.ptp(X, axis=0), X - 2.1 * np.ptp(X, axis=0)])) == {
        -1
    }


def test_a_slice_of_a_cloud_gets_no_p_value_and_a_box_says_what_its_own_is_against():
    X = np.exp(8 * cloud(1, 0.3)(np.random.default_rng(0), (3000, 8)))
    X[:200, :4] = np.random.default_rng(1).normal([20, 150, 20, 150], 1, (200, 4))
    model = STATPC(random_state=0).fit(np.r_[X, 3 * X[200:]])
    assert "against independent columns)" in model.clusters_[0].describe()
    slices = [c for c in model.clusters_ if not c.distinct]
    assert slices
    assert all(np.isnan(c.log10_p) and "p <" not in c.describe() for c in slices)
