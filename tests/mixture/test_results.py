"""What a fit promises of its result, on any table."""

import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from sklearn.datasets import load_wine

from benchmarks.tables.planted import boxes, cloud
from gpusub import SEPC, STATPC
from gpusub.cli import main
from gpusub.mixture.planning import sample_size
from tests.cases import assert_same_clusters


def untidy_table(seed):
    """Clusters in a cloud or in noise, with gaps, ties, skew and a constant column."""
    rng = np.random.default_rng(seed)
    background = {"background": cloud(2, 0.4)} if seed % 2 else {}
    X = boxes([60, 90], int(rng.integers(5, 300)), 9, 4, seed, **background)[0]
    X[:, 0], X[:, 1], X[:, 2] = np.floor(5 * X[:, 0]), np.exp(9 * X[:, 1]), 1.6e9 + 1e3 * X[:, 2]
    X[rng.random(X.shape) < 0.02] = np.nan
    return np.c_[X, np.ones(len(X))].astype([np.float64, np.float32][seed % 3 == 0])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("model", [SEPC(), SEPC(overlapping=True), STATPC()], ids=str)
def test_every_member_meets_its_rule_as_stored_and_as_printed(model, seed):
    X = untidy_table(seed)
    model = model.set_params(random_state=seed).fit(X)
    assert model.clusters_
    assert_array_equal(model.predict(X), model.labels_)
    for c in model.clusters_:
        own = X[c.rows].astype(float)
        assert not ((own[:, c.dims] < c.lower) | (own[:, c.dims] > c.upper)).any()
        for lower, j, upper in re.findall(r"(\S+) ≤ x(\d+) ≤ ([^ ,]+)", c.describe()):
            assert not ((own[:, int(j)] < float(lower)) | (own[:, int(j)] > float(upper))).any()


def test_a_rule_takes_the_most_telling_columns_and_the_box_names_the_others():
    rng = np.random.default_rng(0)
    X = rng.random((3000, 20))
    X[:300, :8] = 0.5 + np.linspace(0.3, 0.02, 8) * (X[:300, :8] - 0.5)
    (cluster,) = SEPC(random_state=0).fit(X).clusters_
    named = re.findall(r"x\d+", cluster.describe())
    assert (named[:2], sorted(named)) == (["x7", "x6"], [f"x{j}" for j in range(8)])
    assert cluster.dims.tolist() == list(range(8))


def test_a_row_with_a_missing_cell_joins_the_cluster_that_its_other_cells_speak_for():
    X, ((rows, dims),) = boxes([300], 700, 12, 6, 0)
    X[rows[:30], dims[0]] = np.nan
    assert set(rows) <= set(SEPC(random_state=0).fit(X).clusters_[0].rows)


@pytest.mark.parametrize("seed", range(12))
def test_told_k_there_are_exactly_k_clusters_and_no_outlier(seed):
    rng = np.random.default_rng(seed)
    n, d, k = int(rng.integers(12, 400)), int(rng.integers(1, 8)), int(rng.integers(1, 9))
    kinds = [rng.random((n, d)), rng.integers(30, size=(n, d)), untidy_table(seed)]
    model = SEPC(n_clusters=k, assign_outliers=True, random_state=0).fit(X := kinds[seed % 3])
    assert (len(model.clusters_), set(model.labels_)) == (k, set(range(k)))
    assert_array_equal(model.predict(X), model.labels_)


def test_more_clusters_than_different_rows_is_an_error():
    X = np.repeat(np.eye(3), 20, axis=0)
    assert len(SEPC(n_clusters=3, assign_outliers=True, random_state=0).fit(X).clusters_) == 3
    with pytest.raises(ValueError, match="too few different rows"):
        SEPC(n_clusters=4, assign_outliers=True, random_state=0).fit(X)


def test_a_width_bounds_the_groups_of_a_cloud():
    X = cloud(1, 0.2)(np.random.default_rng(0), (1000, 5))
    clusters = SEPC(width=0.15, random_state=0).fit(X).clusters_
    assert len(clusters) >= 2
    assert all((c.upper - c.lower <= 0.3).all() for c in clusters)


@pytest.mark.parametrize("method", ["sepc", "statpc"])
def test_the_result_says_what_the_search_looked_for(method, tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).random((30_000, 3)))
    printed = CliRunner().invoke(main, [method, str(tmp_path / "noise.npy")]).stdout
    assert "No cluster of 30 rows or more." in printed


def test_min_size_alone_sets_the_rows_that_are_searched():
    assert [sample_size(10**7, least) for least in (10**6, 10**4, 100, 20)] == [
        8192,
        50_000,
        5 * 10**6,
        10**7,
    ]


def test_groups_are_the_same_on_every_back_end(backend):
    frame = pd.DataFrame(load_wine().data[::2, :7])
    fits = [SEPC(backend=b, n_trials=50, random_state=0).fit(frame) for b in (backend, "cpu")]
    assert not all(c.distinct for c in fits[0].clusters_)
    assert_same_clusters(*fits)


@pytest.mark.parametrize("seed", range(8))
def test_noise_beside_large_boxes_in_the_same_columns_holds_no_box(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((1000, 12))
    for rows in (slice(300), slice(300, 600)):
        X[rows, :6] = 0.9 * rng.random(6) + X[rows, :6] / 10
    assert len(SEPC(random_state=seed).fit(X).clusters_) == 2
