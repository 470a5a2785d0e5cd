"""One or a few seeds of what the benchmark measures over many."""

import numpy as np
import pytest
from sklearn.preprocessing import minmax_scale

from benchmarks.tables.public import labelled, opensubspace
from benchmarks.workloads.sepc_speed import SETTINGS, sepc
from gpusub import SEPC
from gpusub.datasets import make_sepc
from gpusub.metrics import e4sc, matched_accuracy
from tests.cases import planted


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_papers_workload_comes_out_whole(setting):
    X, y, truth = make_sepc(sigma=SETTINGS[setting][0], random_state=11)
    model = sepc(setting, backend="cpu").fit(X)
    assert matched_accuracy(y, model.labels_) >= 0.9999
    assert (model.labels_[y < 0] == -1).all()
    assert {tuple(c.dims) for c in model.clusters_} == {tuple(c.dims) for c in truth}


def test_a_lone_cluster_of_a_tenth_of_the_rows_is_found():
    X, _, truth = make_sepc(20_000, n_clusters=1, vary_dims=False, noise=0.9, random_state=0)
    assert e4sc(truth, SEPC(width=15, random_state=0).fit(X).clusters_) > 0.99


def test_image_segmentation_is_two_thirds_right(data):
    X, y = labelled("uci/segment.arff")
    models = (
        SEPC(width=0.19, n_clusters=7, assign_outliers=True, random_state=s) for s in range(5)
    )
    assert np.mean([matched_accuracy(y, m.fit_predict(minmax_scale(X))) for m in models]) >= 0.65


@pytest.mark.parametrize("name", ["D10", "D20", "D50", "N50", "S5500"])
def test_overlapping_clusters_of_opensubspace_are_found(data, name):
    X, truth = opensubspace(name)
    model = SEPC(overlapping=True, random_state=0).fit(X)
    assert e4sc(truth, model.clusters_) >= 0.978
    assert model.membership_.sum(axis=1).max() == 2


def test_overlapping_clusters_in_few_columns_are_found_with_most_seeds(data):
    X, truth = opensubspace("D05")
    fits = (SEPC(overlapping=True, random_state=seed).fit(X) for seed in range(5))
    assert np.mean([e4sc(truth, each.clusters_) for each in fits]) > 0.96


def test_a_cluster_among_skewed_columns_is_found():
    X = np.random.default_rng(0).lognormal(3, 0.8, (3000, 30))
    X[:400, :5] = np.random.default_rng(1).normal(60, 2, (400, 5))
    assert e4sc([(range(400), range(5))], SEPC(random_state=0).fit(X).clusters_) > 0.95


def test_two_dense_intervals_of_one_column_are_found():
    rng = np.random.default_rng(0)
    X, y = rng.random((1000, 5)), rng.integers(2, size=1000)
    X[:, 3] = rng.normal(8 * y)
    assert matched_accuracy(y, SEPC(random_state=0).fit_predict(X)) > 0.97


@pytest.mark.parametrize("shape", ["random", "normal", "lognormal", "exponential"])
def test_one_unimodal_column_has_no_cluster(shape):
    X = getattr(np.random.default_rng(0), shape)(size=(2000, 1))
    assert SEPC(random_state=0).fit(X).clusters_ == []


def test_a_cluster_of_most_of_the_rows_is_found_whole():
    X, y = planted(1000, 10, dims=[(1, 3, 5, 7)], share=0.9)
    assert matched_accuracy(y, SEPC(random_state=0).fit_predict(X)) > 0.99


def test_the_units_of_a_column_do_not_matter_when_the_width_is_estimated():
    X, _ = planted()
    labels = SEPC(random_state=0).fit_predict(X)
    assert labels.max() == 1
    assert (SEPC(random_state=0).fit_predict(X * 4.0 ** np.arange(-12, 20, 4)) == labels).all()


@pytest.mark.parametrize("refine", [True, False])
def test_counting_one_of_every_k_sets_finds_the_papers_clusters(refine):
    X, y, _ = make_sepc(5000, 100, n_clusters=3, sigma=2.0, random_state=0)
    model = SEPC(width=10, min_dims=10, min_size=100, k_sets=5, refine=refine, random_state=0)
    assert matched_accuracy(y, model.fit_predict(X)) > 0.95


def test_as_published_segment_reaches_the_papers_accuracy(data):
    X, y = labelled("uci/segment.arff")
    model = SEPC(width=0.19, min_size=160, n_clusters=7, assign_outliers=True, refine=False)
    fits = (model.set_params(random_state=s).fit_predict(minmax_scale(X)) for s in range(10))
    assert np.mean([matched_accuracy(y, labels) for labels in fits]) >= 0.773
