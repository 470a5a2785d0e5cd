"""``gpusub edit``."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import make_blobs

import gpusub
from tests.cli.test_commands import run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two files with six groups, and their fit as four clusters."""
    folder = tmp_path_factory.mktemp("edit")
    X = make_blobs(1800, 5, centers=6, cluster_std=0.6, random_state=0)[0]
    frame = pd.DataFrame(X, columns=list("abcde"))
    frame[:900].to_csv(folder / "a.csv", index=False)
    frame[900:].to_csv(folder / "b.csv", index=False)
    flags = ["--scale", "standard", "--n-clusters", "4", "--assign-outliers", "--out"]
    run("sepc", folder / "a.csv", folder / "b.csv", *flags, folder / "fit")
    return folder


@pytest.fixture
def edit(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda words, files="a.csv b.csv": run(*shlex.split(f"edit fit {files} {words}"))


def test_every_number_means_a_cluster_of_the_result(edit, folder):
    done = edit('--name "3==T, cells" --merge 1,2 --name 4=part --split 0 --out new')
    assert "2 is now 1, 3 is now 2, 4 is now 3" in done.stderr
    old, rows = pd.read_csv("fit/labels.csv")["cluster"], pd.read_csv("new/rows.csv")
    moves = set(zip(old, rows["cluster"], rows["cluster_name"].fillna(""), strict=True))
    assert moves == {(0, 0, ""), (0, 3, "part"), (1, 1, ""), (2, 1, ""), (3, 2, "'=T, cells")}
    assert "  2  =T, cells, " in done.stdout
    clusters = json.loads((folder / "new/clusters.json").read_text())["clusters"]
    assert [each.get("name") for each in clusters] == [None, None, "=T, cells", "part"]
    counts = pd.read_csv("new/samples.csv", index_col="sample")
    assert list(counts) == ["cluster 0", "cluster 1", "'=T, cells", "part", "none"]
    assert list(counts.sum()) == [*np.bincount(rows["cluster"]), 0]
    assert {p.name for p in (folder / "new").iterdir()} == {
        p.name for p in (folder / "fit").iterdir()
    }
    assert_array_equal(gpusub.load("new/model.gpusub").labels_, rows["cluster"])
    assert run("predict", "new", "a.csv", "b.csv").stdout == (folder / "new/labels.csv").read_text()


def test_merges_that_share_a_cluster_make_one(edit):
    sizes = np.bincount(pd.read_csv("fit/labels.csv")["cluster"])
    clusters = json.loads(edit("--merge 0,1 --merge 1,3 --merge 0,3 --json").stdout)["clusters"]
    assert [each["size"] for each in clusters] == [sizes[[0, 1, 3]].sum(), sizes[2]]


@pytest.mark.parametrize(
    ("words", "files", "said"),
    [
        ("", "a.csv b.csv", "nothing to do"),
        ("--split 4", "a.csv b.csv", "no cluster 4"),
        ("--merge 1", "a.csv b.csv", "such as 1,4"),
        ("--name B", "a.csv b.csv", "0=B cells"),
        ("--merge 0,1 --name 0=x --name 1=y", "a.csv b.csv", 'both "x" and "y"'),
        ("--name 0=x", "a.csv", "It has 1,800 rows, and they have 900"),
        ("--name 0=x", "b.csv a.csv", "in its order"),
    ],
)
def test_a_wrong_edit_is_refused(edit, words, files, said):
    done = edit(words, files)
    assert (done.exit_code, said in done.stderr) == (2, True), done.stderr
