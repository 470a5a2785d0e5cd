import json
from collections import Counter
from math import log2
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

from benchmarks.workloads.rocat import PAPER, uci
from gpusub import ROCAT, read_table
from gpusub.cli import main
from gpusub.datasets import make_rocat
from gpusub.metrics import matched_accuracy, pairwise_scores
from tests.cases import assert_same_clusters


def description_length(X, clusters):
    """Equations 1 to 7, afresh."""

    def bits(items):
        return sum(-count * log2(count / len(items)) for count in Counter(items).values())

    def column(j, rows):
        return bits(X[rows, j].tolist()) + len(set(X[:, j])) * log2(max(len(rows), 1)) / 2

    (n, d), covered, total = X.shape, np.zeros(X.shape, dtype=bool), 0
    for c in clusters:
        covered[np.ix_(c.rows, c.dims)] = True
        total += sum(column(j, c.rows) for j in c.dims)
        total += bits(np.isin(range(n), c.rows).tolist()) + bits(np.isin(range(d), c.dims).tolist())
    return total + sum(column(j, np.flatnonzero(~covered[:, j])) for j in range(d))


def test_the_length_equals_a_case_worked_out_on_paper():
    # 32 rows of a and 32 of b, in 8 columns. With no cluster, each column takes 64 bits, and
    # 2 * log2(64) / 2 for its probabilities. With one cluster of a, all cells are free; the row
    # table takes 64 bits, and each column 2 * log2(32) / 2, both inside and outside.
    model = ROCAT().fit(np.repeat([["a"] * 8, ["b"] * 8], 32, axis=0))
    assert model.description_lengths_.tolist() == pytest.approx([8 * (64 + 6), 64 + 8 * (5 + 5)])
    assert model.clusters_[0].describe().startswith("32 rows: x0 = a (100% of such rows; 100%")


@pytest.mark.parametrize("outliers", [0, 0.4])
@pytest.mark.parametrize("overlap", ["columns", "rows", "both", "heavy"])
def test_the_scenarios_are_recovered_and_the_length_only_falls(overlap, outliers):
    X, _, truth = make_rocat(overlap=overlap, outliers=outliers, random_state=0)
    model = ROCAT().fit(X)
    assert pairwise_scores(truth, model.clusters_)[2] >= 0.98
    assert {tuple(c.dims) for c in model.clusters_} == {tuple(c.dims) for c in truth}
    assert (np.diff(model.description_lengths_) < 0).all()
    assert model.description_lengths_[0] == pytest.approx(description_length(X, []))
    assert model.description_length_ == pytest.approx(description_length(X, model.clusters_))


@pytest.mark.parametrize("seed", range(2))
def test_as_published_no_set_of_equal_rows_gains_by_moving(seed):
    X = make_rocat(200, 26, overlap="heavy", redrawn=0.03, random_state=seed)[0]
    model = ROCAT(refine=False).fit(X)
    clusters, length = model.clusters_, model.description_length_
    assert clusters
    assert length == pytest.approx(description_length(X, clusters))
    for c in clusters:
        inside = np.isin(range(len(X)), c.rows)
        sets = np.unique(np.c_[inside, X[:, c.dims]], axis=0, return_inverse=True)[1]
        for one in range(sets.max() + 1):
            moved = SimpleNamespace(rows=np.flatnonzero(inside ^ (sets == one)), dims=c.dims)
            others = [moved if each is c else each for each in clusters]
            assert len(moved.rows) < 2 or description_length(X, others) > length - 1e-6


def test_as_published_the_votes_are_divided_as_in_the_papers_table_4(data):
    labels = ROCAT(refine=False).fit(uci("vote")[0]).labels_
    assert np.bincount(labels + 1).tolist() == pytest.approx([131, 156, 148], abs=2)


@pytest.mark.parametrize("refine", [True, False])
def test_every_back_end_gives_the_same_clusters(backend, refine):
    X = make_rocat(300, 26, overlap="heavy", random_state=1)[0]
    model, reference = (ROCAT(backend=b, refine=refine).fit(X) for b in (backend, "cpu"))
    assert model.clusters_
    assert_same_clusters(model, reference)
    assert_array_equal(model.description_lengths_, reference.description_lengths_)
    assert_array_equal(model.predict(X), reference.predict(X))


def test_a_large_table_is_searched_in_a_sample_and_coded_whole(monkeypatch):
    monkeypatch.setattr("gpusub.rocat.refined._SAMPLE_ROWS", 1000)
    X, _, truth = make_rocat(5000, random_state=0)
    model = ROCAT(random_state=0).fit(X)
    assert pairwise_scores(truth, model.clusters_)[2] >= 0.98
    assert model.description_length_ == pytest.approx(description_length(X, model.clusters_))


@pytest.mark.parametrize("seed", range(10))
def test_independent_columns_give_no_cluster(seed):
    rng = np.random.default_rng(seed)
    shares = [rng.dirichlet(np.ones(rng.integers(2, 9))) for _ in range(3 + 5 * seed)]
    X = np.column_stack([rng.choice(len(p), 50 * (10 - seed) ** 2, p=p) for p in shares])
    assert ROCAT().fit(X).clusters_ == []


@pytest.mark.parametrize("name", PAPER)
def test_real_tables_reach_the_papers_precision(data, name):
    (X, classes), (precision, count) = uci(name), PAPER[name]
    clusters = ROCAT().fit(X).clusters_
    assert round(pairwise_scores(classes, clusters)[0], 3) >= precision
    assert abs(len(clusters) - count) <= 2


def test_text_categoricals_booleans_and_missing_values_are_categories_alike():
    X = make_rocat(480, 26, random_state=0)[0]
    frame = (
        pd.DataFrame(X).add_prefix("c").mask(X == 1).map(lambda v: f"v{v:.0f}", na_action="ignore")
    )
    frame = frame.astype({"c0": "category", "c1": object})
    frame["flag"] = flag = np.arange(480) % 2 == 0
    model = ROCAT().fit(frame)
    assert_array_equal(model.labels_, ROCAT().fit_predict(np.c_[X, flag]))
    for c in model.clusters_:
        usual = [np.bincount(X[c.rows, j]).argmax() for j in c.dims]
        assert c.values == tuple(None if v == 1 else f"v{v}" for v in usual)
        assert c.shares == pytest.approx((X[c.rows][:, c.dims] == usual).mean(axis=0))


def test_identifiers_and_real_numbers_are_named_and_left_out():
    X = make_rocat(random_state=0)[0]
    frame = (
        pd.DataFrame(X)
        .add_prefix("c")
        .assign(id=[f"r{i}" for i in range(960)], mass=np.arange(960) / 7)
    )
    with pytest.warns(UserWarning, match='"id" .*identifier.*"mass" .real numbers'):
        assert_array_equal(ROCAT().fit_predict(frame), ROCAT().fit_predict(X))


def test_new_rows_are_placed_and_an_unseen_category_is_no_error():
    X, y, _ = make_rocat(2000, overlap="columns", outliers=0.2, random_state=0)
    model, new = ROCAT().fit(X[:1200]), X[1200:].astype(float)
    new[::2, ::13] = 99
    assert matched_accuracy(y[1200:], model.predict(new)) > 0.98
    assert model.predict(np.full((1, 52), 99)).tolist() == [-1]


def test_the_command_takes_text(data):
    done = CliRunner().invoke(
        main, ["rocat", str(data / "uci/vote.arff"), "--label", "Class", "--json"]
    )
    cluster = json.loads(done.stdout)["clusters"][0]
    assert (
        dict(zip(cluster["columns"], cluster["values"], strict=True))["physician-fee-freeze"] == "y"
    )


@pytest.mark.parametrize("times", [2, 10])
def test_repeated_rows_do_not_multiply_the_clusters(times):
    X = make_rocat(300, 26, overlap="both", random_state=0)[0]
    once, again = ROCAT().fit(X), ROCAT().fit(np.tile(X, (times, 1)))
    assert [tuple(c.dims) for c in again.clusters_] == [tuple(c.dims) for c in once.clusters_]


@pytest.mark.parametrize("times", [2, 3])
def test_a_real_table_that_is_entered_several_times_keeps_its_labels(data, times):
    X = read_table(data / "uci/vote.arff").iloc[:, :-1]
    once, again = (ROCAT(random_state=0).fit(each) for each in (X, pd.concat([X] * times)))
    assert_array_equal(again.labels_, np.tile(once.labels_, times))


@pytest.mark.parametrize("name", ["vote", "wisconsin"])
def test_predict_repeats_the_fit_on_real_tables(data, name):
    X = read_table(data / f"uci/{name}.arff").iloc[:, :-1]
    model = ROCAT().fit(X)
    assert_array_equal(model.predict(X), model.labels_)
