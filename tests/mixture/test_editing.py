"""Edited models, against the labels that the edit must give and the table's own rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpusub
from benchmarks.tables.planted import boxes, touching_groups
from gpusub import SEPC, STATPC


def groups():
    X, _ = touching_groups([900, 700, 500, 400], 6, 0, 9)
    return pd.DataFrame(X.astype(float), columns=list("abcdef"))


def assert_agrees(model, X, folder):
    count, labels = len(model.clusters_), model.labels_
    gpusub.save(model, folder / "m")
    for each in (model, gpusub.load(folder / "m"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(each.labels_, labels)
        assert_array_equal(each.predict(X), labels)
        assert_array_equal(each.cut(count), labels)
        assert [c.describe() for c in each.clusters_] == [c.describe() for c in model.clusters_]
    shares = model.predict_proba(X)
    assert np.mean(np.c_[1 - shares.sum(axis=1), shares].argmax(axis=1) - 1 == labels) > 0.95
    tree = model.tree_
    nodes = tree[tree["cluster"] >= 0].sort_values("cluster")
    assert_array_equal(nodes["size"], np.bincount(labels + 1)[1:])
    assert_array_equal(
        tree.groupby("parent")["size"].sum()[1:], tree["size"][tree["parent"][1::2].sort_values()]
    )
    for k, cluster in enumerate(model.clusters_):
        assert set(np.flatnonzero(labels == k)) <= set(cluster.rows)
        assert cluster._rule().count(nodes["rule"].iloc[k]) >= 1
        meeting = X.query(cluster.query).index
        assert np.isin(meeting, cluster.rows).mean() == pytest.approx(cluster.precision)
        assert np.isin(cluster.rows, meeting).mean() == pytest.approx(cluster.recall)
    for k in range(1, (len(tree) + 1) // 2 + 1):
        assert_array_equal(model.cut(k, X[::7]), model.cut(k)[::7])


@pytest.mark.parametrize(
    "model", [SEPC(), STATPC(), SEPC(n_clusters=4, assign_outliers=True), SEPC(width=6)], ids=str
)
@pytest.mark.parametrize("n_parts", [2, 3])
def test_a_split_renumbers_only_its_own_rows_and_a_merge_undoes_it(model, n_parts, tmp_path):
    before = model.set_params(random_state=0).fit(X := groups()).labels_.copy()
    count = len(model.clusters_)
    cluster = int(np.bincount(before[before >= 0]).argmax())
    split = model.split(X, cluster, n_parts)
    assert_array_equal(model.labels_, before)
    assert_array_equal(split.labels_[before != cluster], before[before != cluster])
    parts = [cluster, *range(count, count + n_parts - 1)]
    assert pd.Series(split.labels_[before == cluster]).value_counts().index.tolist() == parts
    assert_agrees(split, X, tmp_path)
    shares = split.predict_proba(X)[:, parts].sum(axis=1)
    assert_allclose(shares, model.predict_proba(X)[:, cluster], atol=1e-9)
    assert_array_equal((again := split.merge(X, parts)).labels_, before)
    finest = (len(model.tree_) + 1) // 2
    for k in (*range(1, count), finest):
        assert gpusub.metrics.matched_accuracy(model.cut(k), again.cut(k)) == 1


@pytest.mark.parametrize("method", [SEPC, STATPC])
def test_a_merge_of_any_two_keeps_the_order_and_can_be_split_again(method, tmp_path):
    X = pd.DataFrame(boxes([500, 400, 300, 200], 400, 12, 4, 0)[0]).add_prefix("x")
    model = method(random_state=0).fit(X)
    merged = model.merge(X, [2, 0])
    assert_array_equal(merged.labels_, np.array([0, 1, 0, 2, -1])[model.labels_])
    assert_array_equal(
        merged.clusters_[0].rows, np.union1d(*(model.clusters_[k].rows for k in (0, 2)))
    )
    assert_agrees(merged, X, tmp_path)
    assert gpusub.metrics.matched_accuracy(model.labels_, merged.split(X, 0).labels_) == 1
    with pytest.raises(ValueError, match=r"Cluster 1 cannot be split.*fit its rows alone"):
        merged.split(X, 1)


def test_names_follow_their_clusters(tmp_path):
    model = SEPC(random_state=0).fit(X := groups())
    named = model.rename({0: "T cells", 3: "B cells"})
    assert [c.name for c in model.clusters_] == [None] * 4
    edited = named.merge(X, [1, 2]).split(X, 0)
    assert [c.name for c in edited.clusters_] == ["T cells", None, "B cells", None]
    assert edited.clusters_[2].describe().startswith("B cells, ")
    assert edited.summary()["name"].tolist() == ["T cells", None, "B cells", None]
    assert set(edited.tree_["name"].dropna()) == {"T cells", "B cells"}
    assert named.merge(X, [0, 3]).clusters_[0].name is None
    assert_agrees(edited, X, tmp_path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m, X: m.split(X, 9), "no cluster 9. The clusters are 0 to 3"),
        (lambda m, X: m.split(X, 0, 1), "n_parts"),
        (lambda m, X: m.split(X, 0, 500), "at most"),
        (lambda m, X: m.split(X[:50], 0), "not the table that was fitted"),
        (lambda m, X: m.merge(X[::-1], [0, 1]), "not the table that was fitted"),
        (lambda m, X: m.merge(X, [1, 1]), "two different"),
        (lambda m, X: m.merge(X, [-1, 1]), "no cluster -1"),
        (lambda m, X: m.rename({0: 5}), "must be text"),
        (lambda m, X: m.rename(["a"]), "maps numbers to names"),
        (lambda m, X: SEPC(width=3, refine=False, random_state=0).fit(X).split(X, 0), "no tree"),
    ],
)
def test_a_wrong_edit_is_refused_with_its_cause(edit, message):
    model = SEPC(random_state=0).fit(X := groups())
    with pytest.raises(ValueError, match=message):
        edit(model, X)


def test_a_model_without_routes_as_of_format_3_is_split_alike():
    model = SEPC(random_state=0).fit(X := groups())
    old = model.rename({})
    old._hierarchy = model._hierarchy._replace(routes=None)
    assert_array_equal(old.split(X, 0).labels_, model.split(X, 0).labels_)
    assert_array_equal(old.cut(2, X), model.cut(2))
    with pytest.raises(ValueError, match="Fit it again"):
        old.cut(6, X)
