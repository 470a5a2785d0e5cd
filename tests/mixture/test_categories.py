"""Text, flags and categoricals among the numbers."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score as ari

import gpusub
from benchmarks.tables.planted import mixed_boxes
from gpusub import ROCAT, SEPC, STATPC, plot
from gpusub.metrics import e4sc
from tests.cli.test_commands import run
from tests.mixture.test_rules import assert_rules_run


def classes(seed, n=900, n_numbers=2, n_categories=4):
    """Three classes that overlap in each column, and are clear in all together."""
    rng, y = np.random.default_rng(seed), np.arange(n) % 3
    X = rng.normal(size=(n, n_numbers)) + 2 * ((y[:, None] + np.arange(n_numbers)) % 3)
    frame = pd.DataFrame(X).add_prefix("x")
    for j in range(n_categories):
        levels = np.where(rng.random(n) < 0.85, (y + j) % 4, rng.integers(4, size=n))
        frame[f"c{j}"] = np.array(["it's", "b", "`c`", "d;"])[levels]
    return frame, y


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", [SEPC, STATPC])
def test_boxes_in_numbers_and_categories_are_found_with_their_columns(method, seed):
    frame, truth = mixed_boxes(2000, seed)
    assert e4sc(truth, method(random_state=0).fit(frame).clusters_) > 0.975


@pytest.mark.parametrize(("n_numbers", "n_categories"), [(2, 4), (0, 6), (70, 3)])
@pytest.mark.parametrize("told", [{}, {"n_clusters": 3, "assign_outliers": True}])
def test_classes_are_found_from_both_kinds_of_column(n_numbers, n_categories, told):
    frame, y = classes(0, 900, n_numbers, n_categories)
    model = SEPC(random_state=0, **told).fit(frame)
    assert ari(y, model.labels_) > 0.97
    assert_array_equal(model.predict(frame), model.labels_)
    assert np.mean(model.predict_proba(frame).argmax(axis=1) == model.labels_) > 0.95
    assert np.isfinite(model.score_samples(frame)).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dummies", [False, True])
def test_unrelated_categories_change_nothing(seed, dummies):
    rng, y = np.random.default_rng(seed), np.arange(1200) % 3
    frame = pd.DataFrame(rng.normal(size=(1200, 3)) + 8 * np.eye(3)[y]).add_prefix("x")
    more = pd.DataFrame({f"c{k}": rng.choice(list("abcdefg")[:k], 1200) for k in (2, 3, 7)})
    model = SEPC(random_state=0).fit(frame.join(pd.get_dummies(more) if dummies else more))
    assert ari(SEPC(random_state=0).fit_predict(frame), model.labels_) > 0.98
    assert all(cluster.dims.max() < 3 for cluster in model.clusters_)
    assert SEPC(random_state=0).fit(more.assign(x=rng.random(1200))).clusters_ == []


def test_the_density_of_categories_sums_to_one():
    frame, _ = classes(0, 900, 0, 5)
    every = pd.MultiIndex.from_product([frame[j].unique() for j in frame], names=list(frame))
    scores = SEPC(random_state=0).fit(frame).score_samples(every.to_frame(index=False))
    assert_allclose(np.exp(scores).sum(), 1, atol=0.05)


def test_a_rule_names_levels_and_runs():
    frame, y = classes(1)
    frame["flag"], frame["size"] = y == 0, pd.Categorical(np.where(y == 1, 4, 8))
    frame["c0"] = frame["c0"].mask(np.arange(900) % 11 == 0)
    for each in (frame, frame.drop(columns=["flag", "size"])):
        assert_rules_run(each, model := SEPC(random_state=0).fit(each))
        assert all(" in {" in cluster.describe() for cluster in model.clusters_)
    rules = SEPC(random_state=0).fit(each).tree_.query("cluster < 0")["rule"]
    assert any(" in {" in rule for rule in rules)


@pytest.mark.parametrize("model", [SEPC(random_state=0), ROCAT()], ids=repr)
def test_a_rule_runs_on_the_intervals_of_pandas_cut(model):
    frame = classes(1, n_numbers=8, n_categories=0)[0].apply(pd.qcut, q=3)
    assert model.fit(frame).clusters_
    for cluster in model.clusters_:
        rows = frame.query(cluster.query).index
        assert np.isin(rows, cluster.rows).mean() == cluster.precision


def test_an_identifier_is_named_rare_levels_are_pooled_and_an_unseen_one_is_missing():
    frame, y = classes(2)
    frame["name"] = [f"person {i}" for i in range(900)]
    frame.loc[np.flatnonzero(y == 0)[:100], "c0"] = [f"rare {i}" for i in range(100)]
    with pytest.warns(UserWarning, match='too many different values: "name"'):
        model = SEPC(random_state=0).fit(frame)
    assert ari(y, model.labels_) > 0.97
    rare, other, unseen, missing = (
        model.score_samples(frame.assign(c0=each)) for each in ("rare 1", "rare 7", "new", None)
    )
    assert_array_equal(rare, other)
    assert_array_equal(unseen, missing)
    assert (rare != missing).all()


def test_every_back_end_gives_the_same(backend):
    for frame in (classes(3, 300)[0], classes(3, 300, 0, 5)[0]):
        labels = SEPC(random_state=0, backend=backend).fit_predict(frame)
        assert_array_equal(labels, SEPC(random_state=0, backend="cpu").fit_predict(frame))


def test_other_frames_blocks_and_saved_models_give_the_same(tmp_path):
    frame, _ = classes(4, 3000)
    model = SEPC(random_state=0).fit(frame)
    for X in (
        pl.from_pandas(frame),
        dd.from_pandas(frame, npartitions=3),
        frame.astype({"c1": "category"}),
    ):
        assert_array_equal(SEPC(random_state=0).fit_predict(X), model.labels_)
    assert_array_equal(SEPC(random_state=0, memory_limit="60MB").fit_predict(frame), model.labels_)
    gpusub.save(model, tmp_path / "model")
    frame.to_parquet(tmp_path / "t.parquet")
    for again in (gpusub.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(again.predict(frame[frame.columns[::-1]]), model.labels_)
        assert_array_equal(again.predict(tmp_path / "t.parquet"), model.labels_)
        pd.testing.assert_frame_equal(again.summary(), model.summary())
    for draw in (plot.pair, plot.parallel, plot.medians):
        assert draw(model, frame, ax=Figure().subplots()).has_data()
    assert model.fit(frame[["x0", "x1"]]).predict(frame).shape == (3000,)


def test_the_papers_method_takes_flags_as_numbers_and_refuses_text():
    frame, y = classes(0, 200)
    model = SEPC(refine=False, width=2, random_state=0)
    assert model.fit(frame[["x0", "x1"]].assign(flag=y == 0)).clusters_
    with pytest.raises(ValueError, match=r'"c0" holds .* with refine on and no width'):
        SEPC(refine=False).fit(frame)


def test_the_command_takes_categories_whole_in_blocks_and_on_dask(tmp_path, client):
    (frame, y), scale = classes(5), ["--scale", "standard"]
    frame.assign(code=(y + 1) % 3).to_parquet(path := tmp_path / "t.parquet", row_group_size=300)
    assert "--categories all" in run("sepc", path).stderr
    flags, results = ["--categories", "c0,c1,c2,c3,code", "--json", *scale], []
    ways = [], ["--memory-limit", "200MB"], ["--scheduler", client.scheduler.address]
    for way in ways:
        results.append(
            json.loads(run("sepc", path, *flags, *way, "--out", tmp_path / "out").stdout)
        )
        labels = run("predict", tmp_path / "out", path, *way).stdout
        assert labels == (tmp_path / "out/labels.csv").read_text()
    assert results[0] == results[1] == results[2]
    assert [each["size"] for each in results[0]["clusters"]] == [300] * 3
    everything = json.loads(
        run(
            "statpc", path, "--categories", "all", "--json", "--stability", "--scale", "arcsinh"
        ).stdout
    )
    assert "c0" in everything["clusters"][0]["columns"]
