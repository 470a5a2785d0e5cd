"""``tree_`` and ``cut``, against the labels themselves."""

import json
import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score

import gpusub
from benchmarks.tables.planted import boxes, touching_groups
from gpusub import SEPC, STATPC
from tests.cli.test_commands import run
from tests.io.test_models import SAMPLES_2


def nested():
    """Two pairs of tilted groups, and the pairs far apart."""
    X, y = touching_groups([400, 300, 200, 100], 5, 1, 9)
    return X + np.float32(25) * (y[:, None] // 2), y


TABLES = {"groups": lambda: nested()[0], "boxes": lambda: boxes([200] * 4, 300, 10, 4, 0)[0]}
MODELS = {
    "SEPC": SEPC(),
    "told": SEPC(n_clusters=3, assign_outliers=True),
    "width": SEPC(width=4),
    "STATPC": STATPC(),
}


@cache
def fitted(model, table):
    X = TABLES[table]() * (30 if table == "boxes" else 1)
    return type(MODELS[model])(**MODELS[model].get_params() | {"random_state": 0}).fit(X), X


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("name", MODELS)
def test_each_cut_splits_one_node_of_the_cut_before(name, table):
    model, _ = fitted(name, table)
    tree, count = model.tree_, len(model.clusters_)
    assert list(tree) == ["parent", "size", "cluster", "rule"]
    assert_array_equal(model.cut(count), model.labels_)
    own = tree[tree["cluster"] >= 0].sort_values("cluster")
    assert_array_equal(own["cluster"], range(count))
    assert_array_equal(own["size"], np.bincount(model.labels_ + 1)[1:])
    for k in range(2, (len(tree) + 1) // 2 + 1):
        coarse, fine, nodes = model.cut(k - 1), model.cut(k), tree.iloc[: 2 * k - 1]
        assert_array_equal(fine < 0, model.labels_ < 0)
        assert len(set(zip(coarse, fine, strict=True))) == len(set(fine))
        ends = nodes.drop(index=nodes["parent"][1:])
        assert sorted(ends["size"]) == sorted(np.bincount(fine + 1, minlength=k + 1)[1:])


def test_a_coarser_cut_joins_the_nearer_clusters():
    model, y = fitted("SEPC", "groups")[0], nested()[1]
    assert adjusted_rand_score(y, model.labels_) > 0.95
    assert adjusted_rand_score(y // 2, model.cut(2)) > 0.95


@pytest.mark.parametrize("table", TABLES)
def test_a_nodes_rule_holds_most_of_its_rows_and_few_others(table):
    model, X = fitted("SEPC", table)
    frame = pd.DataFrame(X).add_prefix("x")
    for node in model.tree_.query("cluster >= 0").itertuples():
        meets = frame.eval(node.rule.replace("≤", "<=").replace("≥", ">=").replace(",", " and"))
        is_member = model.labels_ == node.cluster
        assert meets[is_member].mean() > 2 / 3 > 0.1 > meets[~is_member].mean()


@pytest.mark.parametrize(("origin", "unit"), [(40.71, 0.001), (5_400_000, 0.1), (0, 1e-7)])
def test_a_nodes_rule_keeps_the_digits_that_tell_its_rows_apart(origin, unit):
    rng = np.random.default_rng(0)
    place = rng.integers(4, size=2000)
    X = origin + unit * (10 * np.c_[place, place % 2] + rng.normal(size=(2000, 2)))
    frame = pd.DataFrame(X, columns=["lat", "lon"])
    for node in SEPC(random_state=0).fit(frame).tree_[1:].itertuples():
        if node.rule != "no short rule":
            query = node.rule.replace("≤", "<=").replace("≥", ">=").replace(",", " and")
            assert 0.7 * node.size < frame.eval(query).sum() < 3 * node.size + 100


def test_a_cut_past_the_leaves_names_the_range():
    model, _ = fitted("SEPC", "boxes")
    with pytest.raises(ValueError, match="1 to 4 clusters"):
        model.cut(5)
    for wrong in (0, 1.5):
        with pytest.raises((ValueError, TypeError), match="n_clusters"):
            model.cut(wrong)


def test_a_model_without_a_tree_says_why():
    X = TABLES["boxes"]()
    paper = SEPC(width=0.1, refine=False, random_state=0).fit(X)
    for model in (paper, gpusub.load(SAMPLES_2 / "SEPC.gpusub")):
        assert not hasattr(model, "tree_")
        with pytest.raises(ValueError, match="Fit it again with refine=True"):
            model.cut(1)
    noise = SEPC(random_state=0).fit(np.random.default_rng(0).random((200, 3)))
    assert noise.tree_.empty
    with pytest.raises(ValueError, match="no cluster"):
        noise.cut(1)


@pytest.mark.parametrize("name", MODELS)
def test_saved_models_and_pickles_keep_the_tree_and_the_pieces(name, tmp_path):
    model, X = fitted(name, "groups")
    gpusub.save(model, tmp_path / "m")
    finest = (len(model.tree_) + 1) // 2
    for opened in (gpusub.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert opened.tree_.equals(model.tree_)
        assert_array_equal(opened.cut(finest), model.cut(finest))
        assert_array_equal(opened.predict(X), model.labels_)


def test_blocks_threads_and_dask_give_the_same_tree(client, tmp_path):
    import dask.array as da

    model, X = fitted("SEPC", "groups")
    np.save(tmp_path / "X.npy", X)
    finest = (len(model.tree_) + 1) // 2
    with pytest.warns(UserWarning, match="memory_limit"):
        in_blocks = SEPC(memory_limit="100kB", n_jobs=1, random_state=0).fit(tmp_path / "X.npy")
    for other in (in_blocks, SEPC(random_state=0).fit(da.from_array(X, (170, -1)))):
        assert other.tree_.equals(model.tree_)
        assert_array_equal(other.cut(finest), model.cut(finest))


def test_the_plot_names_the_ends_of_its_cut():
    model, _ = fitted("SEPC", "boxes")
    ax = gpusub.plot.hierarchy(model, ax=Figure().subplots())
    shown = sorted(label.get_text().split(" rows")[0] for label in ax.get_yticklabels())
    assert shown == [f"{k}: {c.size}" for k, c in enumerate(model.clusters_)]


@pytest.mark.parametrize("method", ["sepc", "statpc"])
def test_the_command_prints_the_tree_in_the_files_units(method, tmp_path):
    np.save(path := tmp_path / "X.npy", 1000 + TABLES["groups"]())
    printed = run(method, path, "--tree", "--scale", "standard").stdout.split("\n\n")[1]
    assert sorted(re.findall(r"[├└] cluster (\d)", printed)) == list("0123")
    assert all(900 < float(bound) < 1100 for bound in re.findall(r"x\d [≤≥>] ([\d.]+)", printed))
    nodes = json.loads(run(method, path, "--tree", "--json").stdout)["tree"]
    assert (nodes[0]["parent"], nodes[1]["size"] + nodes[2]["size"]) == (-1, nodes[0]["size"])
    assert "--no-refine" in run(method, path, "--tree", "--no-refine").stderr
