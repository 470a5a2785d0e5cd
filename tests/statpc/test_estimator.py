import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import binom
from sklearn.datasets import load_wine

from benchmarks.tables.public import opensubspace
from gpusub import STATPC
from gpusub.backends.types import Box
from gpusub.datasets import make_statpc
from gpusub.metrics import e4sc
from gpusub.statpc.paper.choice import chosen_candidates
from gpusub.statpc.paper.domain import Domain
from gpusub.statpc.paper.explain import Candidate
from gpusub.statpc.paper.significance import Levels, log_p_of
from tests.cases import as_table, assert_same_clusters, planted, quick_and_slow


def uniform_table(seed):
    """Noise of 10 to 5,000 rows and 1 to 100 columns."""
    rng = np.random.default_rng(seed)
    return rng.random((int(10 * 500 ** rng.random()), round(100 ** rng.random())))


def fit(X, **arguments):
    return STATPC(random_state=0, **arguments).fit(X)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("refine", [True, False])
def test_every_back_end_gives_the_same_clusters(backend, refine, dtype):
    X = planted(121, 7, share=0.28)[0].astype(dtype)
    X[::17, 1] = np.nan
    model = fit(X, backend=backend, refine=refine)
    assert {(0, 1, 2), (2, 4, 5, 6)} <= {tuple(c.dims) for c in model.clusters_}
    assert_same_clusters(model, fit(X, backend="cpu", n_jobs=1, refine=refine))
    assert_array_equal(model.predict(X), model.labels_)


@pytest.mark.parametrize("gaussian", [False, True])
@pytest.mark.parametrize("n_dims", [4, 10, 20])
def test_the_papers_workload_is_recovered(n_dims, gaussian):
    tables = (make_statpc(n_dims=n_dims, gaussian=gaussian, random_state=s) for s in (20, 21, 22))
    assert np.mean([e4sc(truth, fit(X).clusters_) for X, _, truth in tables]) >= 0.96


def test_the_papers_own_search_recovers_its_workload():
    X, _, truth = make_statpc(n_dims=10, random_state=0)
    assert e4sc(truth, fit(X, refine=False).clusters_) >= 0.95


@pytest.mark.parametrize("name", ["D05", "D10", "D20", "D50"])
def test_opensubspace_is_recovered(data, name):
    X, truth = opensubspace(name)
    assert e4sc(truth, fit(X).clusters_) >= 0.965


def test_uniform_columns_leave_a_real_tables_clusters():
    X = load_wine().data
    wider = np.c_[X, np.random.default_rng(0).random((len(X), 20))]
    assert e4sc(fit(X).clusters_, fit(wider).clusters_) > 0.9


@pytest.mark.parametrize("seed", range(20))
def test_uniform_tables_give_no_cluster(seed):
    X = uniform_table(seed)
    assert fit(X).clusters_ == []
    assert fit(np.c_[np.floor(X * (2 + 3 * seed)), np.ones(len(X))]).clusters_ == []


@pytest.mark.parametrize(("d", "dims"), [(2, (0, 1)), (3, (0, 2)), (6, (1, 2, 4))])
@pytest.mark.parametrize("whole_numbers", [False, True])
def test_a_cluster_of_most_rows_is_found_whole_in_a_narrow_table(d, dims, whole_numbers, request):
    if whole_numbers and d == 3:
        reason = "A box that spans two values of coarse counts may come in parts: see model.md."
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    X, _ = planted(500, d, [dims], share=0.6)
    X = np.c_[np.floor(X / 5) if whole_numbers else X, np.full(500, 3)]
    assert e4sc([(range(300), dims)], fit(X).clusters_) > 0.97


def test_fdr_keeps_clusters_that_just_miss_bonferronis_level():
    X, _ = planted(300, 8, [(0, 1), (2, 3), (4, 5)], share=0.2)
    weakest = max(c.log10_p for c in fit(X).clusters_)
    alpha_0 = 10**weakest * 28 / 1.5  # of 28 pairs
    counts = [len(fit(X, alpha_0=alpha_0, correction=c).clusters_) for c in ("bonferroni", "fdr")]
    assert counts == [2, 3]
    with pytest.raises(ValueError, match='"bonferroni" or "fdr"'):
        fit(X, correction="holm")


def test_as_published_fdr_keeps_them_too(monkeypatch):
    X, _ = planted(300, 8, [(0, 1), (2, 3), (4, 5)], share=0.2)
    assert len(fit(X, refine=False, correction="fdr").clusters_) == 3
    # At a level this strict, any one box would explain the others.
    monkeypatch.setattr("gpusub.statpc.paper.choice.greedy_choice", lambda c, *_: range(len(c)))
    domain = Domain(as_table(X).extent, X)
    boxes = [domain.scaled(Box(c.dims, c.lower, c.upper)) for c in fit(X).clusters_]
    found = [Candidate(box, box.holds(domain.points(X)).sum()) for box in boxes]
    weakest = max(log_p_of(*each, 300, domain) for each in found)
    levels = (Levels(np.exp(weakest) * 28 / 1.5, 0, 0, c) for c in ("bonferroni", "fdr"))
    assert [len(chosen_candidates(found, 300, domain, each)) for each in levels] == [2, 3]


def test_the_papers_significance_is_the_binomial_tail_of_the_bounding_box():
    X, _ = planted(200, 4, [(0, 1)], share=0.2)
    cluster = fit(X, refine=False).clusters_[0]
    volume = np.prod(
        np.ptp(X[cluster.rows], axis=0)[cluster.dims] / np.ptp(X, axis=0)[cluster.dims]
    )
    assert cluster.log10_p == pytest.approx(
        np.log10(binom.sf(cluster.size - 1, 200, volume)), abs=0.1
    )
    assert f"(p < 1e{int(cluster.log10_p)} against uniform columns)" in cluster.describe()


def test_by_default_chance_is_each_columns_own_distribution():
    X = np.random.default_rng(0).exponential(size=(4000, 4))
    X[:200, :3] = 0.2 + X[:200, :3].argsort(axis=0).argsort(axis=0) / 1000
    (cluster,) = fit(X).clusters_
    share = np.prod(np.exp(-cluster.lower) - np.exp(-cluster.upper))
    exact = binom.logpmf(cluster.size, 4000, share) / np.log(10)
    assert exact < cluster.log10_p < 0.8 * exact  # Whole bins count, which errs on the safe side.
    assert fit(X, alpha_0=10 ** (cluster.log10_p - 5)).clusters_ == []


@pytest.mark.parametrize("name", ["alpha_0", "alpha_k", "alpha_h", "refine", "memory_limit"])
def test_a_wrong_argument_is_named(name):
    with pytest.raises(ValueError, match=name):
        fit(np.eye(3), **{name: 2})


def test_two_repeated_rows_are_two_clusters():
    assert [c.size for c in fit(np.tile(planted()[0][:2], (40, 1))).clusters_] == [40, 40]


def test_the_papers_search_of_a_large_table_counts_all_rows_and_says_what_it_sought(capsys):
    X, _, truth = make_statpc(100_000, 30, random_state=0)
    model = fit(X, refine=False, verbose=True)
    assert e4sc(truth, model.clusters_) > 0.96
    for cluster in model.clusters_:
        assert_array_equal(
            cluster.rows, np.flatnonzero(Box(cluster.dims, cluster.lower, cluster.upper).holds(X))
        )
    assert "clusters of 5000 rows or more" in model._repr_html_()
    assert re.search(r"search: .*/1.00k \[.*<", capsys.readouterr().err)


@pytest.mark.parametrize(
    "case", quick_and_slow([(True, 200), (True, 600), (False, 600), (False, 200)], 3), ids=str
)
def test_min_size_leaves_out_smaller_clusters(case):
    refine, min_size = case
    X, y = planted(4000, share=0.25)
    X = X[(y != 1) | (np.arange(4000) < 1300)]
    least = min(c.size for c in fit(X, refine=refine, min_size=min_size).clusters_)
    assert min_size <= least <= (320 if min_size < 300 else 1050)  # They have 300 and 1000 rows.
    with pytest.raises(ValueError, match="min_size"):
        fit(X, refine=refine, min_size=0)


def test_a_very_long_search_is_announced_before_it_starts():
    X = np.random.default_rng(0).random((200_000, 20))
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(UserWarning, match="Raise min_size"),
    ):
        fit(X, refine=False, min_size=50, backend="cpu")
