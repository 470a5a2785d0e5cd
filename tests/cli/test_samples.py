"""Several files as one table, and ``samples.csv``."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gpusub
from gpusub.cli import samples
from gpusub.io.spool import Spool
from tests.cases import planted
from tests.cli.test_commands import run

FILES = ["a.csv", "=b.csv", "c.parquet"]


@pytest.fixture
def whole(tmp_path, monkeypatch):
    """A table in ``whole.csv``, and again in three files with their columns in three orders."""
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(planted()[0].round(3), columns=list("abcdefgh"))
    frame["site"] = np.resize(["north", "@south", None], len(frame))
    frame.to_csv("whole.csv", index=False)
    frame[:50].to_csv(FILES[0], index=False)
    frame.iloc[50:170, ::-1].to_csv(FILES[1], index=False)
    frame[170:][[*"cabdefgh", "site"]].to_parquet(FILES[2], index=False)
    return frame


@pytest.mark.parametrize(
    "command",
    ["sepc", "statpc --scale standard", "sepc --categories site", "sepc --memory-limit 1GB"],
)
def test_several_files_give_the_clusters_of_their_joined_table(whole, command):
    joined, apart = (run(*command.split(), *files, "--json") for files in (["whole.csv"], FILES))
    assert json.loads(apart.stdout) == json.loads(joined.stdout)
    assert json.loads(apart.stdout)["clusters"]


def test_each_row_has_its_sample_and_each_sample_its_counts(whole):
    done = run("sepc", *FILES, "--out", "out", "--verbose")
    assert "reading" in done.stderr
    assert done.stderr.count('"site" (text)') == 1
    rows, counts = pd.read_csv("out/rows.csv"), pd.read_csv("out/samples.csv", index_col="sample")
    assert list(rows) == ["line", "sample", "site", "cluster", "probability"]
    assert list(counts.index) == ["a.csv", "'=b.csv", "c.parquet"]
    assert list(rows["sample"]) == list(counts.index.repeat([50, 120, 130]))
    assert list(rows["line"]) == [*range(2, 52), *range(2, 122), *range(1, 131)]
    expected = pd.crosstab(rows["sample"], rows["cluster"]).loc[counts.index]
    assert_array_equal(counts, np.roll(expected, -1, axis=1))
    assert list(counts)[:: len(counts.columns) - 1] == ["cluster 0", "none"]
    assert run("predict", "out", *FILES, "--out", "again").exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv("again/rows.csv"), rows)
    pd.testing.assert_frame_equal(pd.read_csv("again/samples.csv", index_col="sample"), counts)


@pytest.mark.parametrize("files", [["whole.csv"], FILES])
def test_by_counts_the_values_of_a_column(whole, files):
    run("sepc", *files, "--by", "site", "--out", "out")
    counts, labels = pd.read_csv("out/samples.csv", index_col="site"), pd.read_csv("out/labels.csv")
    assert list(counts.index) == ["north", "'@south", "(missing)"]
    assert list(counts["cluster 0"]) == [sum(labels["cluster"][i::3] == 0) for i in range(3)]


def test_a_files_own_sample_column_can_be_counted_and_is_not_clustered(whole):
    for name, part in (("a.csv", whole[:100]), ("b.csv", whole[100:])):
        part.assign(sample=part.index % 2).to_csv(name, index=False)
    assert "8 columns" in run("sepc", "a.csv", "b.csv", "--by", "sample", "--out", "out").stdout
    assert pd.read_csv("out/samples.csv", index_col="sample").sum(axis=1).to_dict() == {
        0: 150,
        1: 150,
    }
    assert list(pd.read_csv("out/rows.csv"))[:4] == ["line", "sample", "site", "sample.1"]


@pytest.mark.parametrize("files", [["a.csv", "short.csv"], ["short.csv", "a.csv"]])
def test_a_file_that_lacks_a_column_is_named(whole, files):
    whole.drop(columns="c").to_csv("short.csv", index=False)
    done = run("sepc", *files)
    assert done.exit_code == 2
    assert 'short.csv has no column "c", which a.csv has' in done.stderr
    assert "350 rows and 7 columns" in run("sepc", *files, "--exclude", "c").stdout


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("a.csv ./a.csv", "given twice"),
        ("a.csv nothing.csv", "nothing.csv: No such file"),
        ("a.csv c.parquet --exclude z", 'No file has a column "z"'),
        ("a.csv --by site", "Add --out"),
        ("a.csv c.parquet --by z --out out", 'a.csv has no column "z"'),
        ("samples.csv --by site --out .", "samples.csv is an input"),
    ],
)
def test_a_wrong_request_is_refused(whole, words, said):
    whole.to_csv("samples.csv", index=False)
    done = run("sepc", *words.split())
    assert (done.exit_code, said in done.stderr) == (2, True), done.stderr


def test_a_large_table_is_fitted_in_blocks_with_the_same_result(whole, monkeypatch):
    expected = run("sepc", *FILES, "--scale", "arcsinh").stdout
    monkeypatch.setattr(samples, "_LARGE", 0)
    monkeypatch.setattr(samples, "_LEAST_LIMIT", 50_000)
    assert run("sepc", *FILES, "--scale", "arcsinh", "--out", "out").stdout == expected
    assert gpusub.load("out/model.gpusub").memory_limit is None


def test_the_spool_widens_its_type_and_loses_no_value():
    parts = [
        np.arange(3000, dtype=np.uint16).reshape(-1, 2),
        np.float32([[0.1, -1]]),
        np.eye(2) / 3,
    ]
    spool = Spool(parts[0])
    for part in parts:
        spool = spool.extended(part)
    rows = np.random.default_rng(0).permutation(1503)
    assert_array_equal(spool[:], np.concatenate(parts), strict=True)
    assert_array_equal(spool[rows], np.concatenate(parts)[rows])
