"""``rows.csv``, by which labels join back to the input."""

import json

import numpy as np
import pandas as pd
import pytest

import gpusub
from tests.cli.test_commands import run

X = gpusub.datasets.make_sepc(400, 6, n_clusters=2, random_state=0)[0]


@pytest.fixture
def table():
    frame = pd.DataFrame(X.round(3)).add_prefix("m")
    frame.insert(0, "CustomerID", [f"{i:05}" for i in range(len(X))])
    frame["note"] = np.resize(["=1+1", "plain", "@x", "-5", "a,b"], len(X))
    frame["date"] = 45_000 + np.arange(len(X)) % 90
    return frame


def rows_of(folder):
    return pd.read_csv(folder / "rows.csv", dtype=str, keep_default_na=False)


def test_each_label_stands_beside_its_line_and_its_keys(table, tmp_path):
    lines = table.to_csv(index=False).splitlines()
    lines.insert(5, "," * (table.shape[1] - 1))
    (tmp_path / "t.csv").write_text("\n".join(lines))
    done = run("sepc", tmp_path / "t.csv", "--out", tmp_path / "out", "--keep", "m1")
    for said in ("line 6", "rows.csv", '"CustomerID" (an identifier)', '"date" (dates)'):
        assert said in done.stderr
    rows, labels = rows_of(tmp_path / "out"), pd.read_csv(tmp_path / "out/labels.csv")
    assert list(rows) == ["line", "CustomerID", "m1", "note", "date", "cluster", "probability"]
    assert [lines[int(n) - 1][:5] for n in rows["line"]] == list(table["CustomerID"])
    assert list(rows["CustomerID"]) == list(table["CustomerID"])
    assert list(rows["note"][:5]) == ["'=1+1", "plain", "'@x", "-5", "a,b"]
    assert labels.shape[1] == 1
    assert list(rows["cluster"].astype(int)) == list(labels.iloc[:, 0])


def test_a_parquet_folder_gives_the_same_whole_and_in_blocks(table, tmp_path):
    (tmp_path / "t").mkdir()
    table["CustomerID"] = np.arange(len(X))
    for part in range(4):
        table[100 * part : 100 * part + 100].to_parquet(tmp_path / f"t/{part}.parquet", index=False)
    results = [
        json.loads(run("sepc", tmp_path / "t", "--json", "--out", tmp_path / name, *flags).stdout)
        for name, flags in (("whole", []), ("blocks", ["--memory-limit", "200MB"]))
    ]
    assert results[0]["clusters"] == results[1]["clusters"] != []
    pd.testing.assert_frame_equal(rows_of(tmp_path / "whole"), rows_of(tmp_path / "blocks"))
    assert list(rows_of(tmp_path / "whole")) == [
        "line",
        "CustomerID",
        "note",
        "date",
        "cluster",
        "probability",
    ]


def test_keeping_an_unknown_column_is_refused_before_the_fit(table, tmp_path):
    table.to_csv(tmp_path / "t.csv", index=False)
    done = run("sepc", tmp_path / "t.csv", "--out", tmp_path / "out", "--keep", "nope")
    assert done.exit_code != 0
    assert 'no column "nope"' in done.stderr
