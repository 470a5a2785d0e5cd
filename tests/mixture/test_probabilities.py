"""Probabilities and densities, against the distributions that made the tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal, spearmanr
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV

import gpusub
from benchmarks.tables.planted import boxes, touching_groups
from gpusub import SEPC, STATPC
from gpusub.metrics import stability
from tests.cli.test_commands import run

TABLES = {
    "groups": lambda: touching_groups([300] * 3, 5, 0, 9)[0],
    "boxes": lambda: boxes([300] * 3, 0, 8, 4, 0)[0],
    "wide": lambda: touching_groups([100] * 3, 80, 0, 25)[0],
}


@pytest.mark.parametrize("told", [False, True])
def test_rows_given_four_fifths_are_right_about_that_often(told):
    right, y = [], np.arange(6000) % 3
    for seed in range(4):
        X = np.random.default_rng(seed).normal(size=(6000, 3)) + 4.2 / 2**0.5 * np.eye(3)[y]
        arguments = {"n_clusters": 3, "assign_outliers": True} if told else {}
        shares = SEPC(random_state=seed, **arguments).fit(X).predict_proba(X)
        labels, chosen = shares.argmax(axis=1), np.abs(shares.max(axis=1) - 0.8) < 0.07
        classes = np.array([np.bincount(y[labels == k]).argmax() for k in range(3)])
        right += (classes[labels] == y)[chosen].tolist()
    assert np.mean(right) == pytest.approx(0.8, abs=0.09)


@pytest.mark.parametrize("method", [SEPC, STATPC])
@pytest.mark.parametrize("table", TABLES)
def test_the_likeliest_cluster_is_the_label_and_planted_outliers_score_lowest(method, table):
    X, rng = TABLES[table](), np.random.default_rng(1)
    model = method(random_state=0).fit(X)
    shares = model.predict_proba(X)
    assert shares.shape == (len(X), len(model.clusters_)) == (len(X), 3)
    assert np.mean(np.c_[1 - shares.sum(axis=1), shares].argmax(axis=1) - 1 == model.labels_) > 0.98
    odd = rng.uniform(X.min(axis=0), X.max(axis=0), (50, X.shape[1]))
    scores = model.score_samples(np.r_[X, odd, far := odd + 3 * np.ptp(X, axis=0)])
    assert roc_auc_score(np.arange(len(X) + 50) < len(X), scores[:-50]) > 0.98
    assert scores[-50:].max() < scores[: len(X)].min()
    assert set(model.predict(far)) == {-1}


def test_the_density_is_near_the_true_one_in_the_columns_units():
    X, y = touching_groups([1500] * 3, 4, 0, 7)
    X = X * [1, 10, 1000, 0.1]
    true = np.log(
        sum(multivariate_normal(X[y == k].mean(0), np.cov(X[y == k].T)).pdf(X) for k in range(3))
        / 3
    )
    model = SEPC(random_state=0).fit(X)
    assert model.score(X) == pytest.approx(true.mean(), abs=0.3)
    assert spearmanr(model.score_samples(X), true)[0] > 0.88


def test_a_grid_search_needs_no_scoring_and_prefers_a_model_that_finds_the_boxes():
    search = GridSearchCV(SEPC(random_state=0), {"min_size": [50, 2000]}, cv=2)
    found, missed = search.fit(boxes([600] * 3, 600, 12, 4, 0)[0]).cv_results_["mean_test_score"]
    assert found > missed + 1


@pytest.mark.parametrize("table", ["groups", "boxes"])
def test_every_back_end_and_a_saved_model_give_the_same_numbers(backend, table, tmp_path):
    X = TABLES[table]()
    gpusub.save(model := SEPC(random_state=0).fit(X), tmp_path / "m")
    opened = gpusub.load(tmp_path / "m").set_params(backend=backend)
    assert_allclose(opened.predict_proba(X[::9]), model.predict_proba(X[::9]), 1e-12)
    assert_allclose(opened.score_samples(X[::9]), model.score_samples(X[::9]), 1e-12)


def test_the_papers_boxes_are_sure_and_have_no_density():
    model = SEPC(width=0.1, refine=False, random_state=0).fit(X := TABLES["boxes"]())
    assert_array_equal(
        model.predict_proba(X), model.labels_[:, None] == range(len(model.clusters_))
    )
    with pytest.raises(ValueError, match=r"no density.*refine=True"):
        model.score(X)


def test_true_clusters_are_stable_and_slices_of_a_round_cloud_are_not():
    X = TABLES["groups"]()
    assert stability(SEPC(random_state=0).fit(X), X, 3).min() > 0.95
    X = np.random.default_rng(0).normal(size=(600, 8))
    assert (
        stability(SEPC(n_clusters=5, assign_outliers=True, random_state=0).fit(X), X, 3).max() < 0.6
    )


def test_the_command_writes_each_rows_probability_and_shows_stability(tmp_path):
    np.save(tmp_path / "X.npy", X := touching_groups([300] * 3, 5, 0, 6)[0])
    done = run(
        "sepc", tmp_path / "X.npy", "--stability", "--scale", "minmax", "--out", tmp_path / "o"
    )
    model, rows = gpusub.load(tmp_path / "o/model.gpusub"), pd.read_csv(tmp_path / "o/rows.csv")
    assert done.stdout.count("[stability ") == len(model.clusters_) > 1
    shares = np.c_[(shares := model.predict_proba(X)), 1 - shares.sum(axis=1)]
    assert_allclose(rows["probability"], shares[rows.index, rows["cluster"]], atol=6e-4)
