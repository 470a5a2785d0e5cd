"""Short rules, run by pandas, SQLite and DuckDB."""

import json
import re
import sqlite3
from contextlib import suppress

import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_iris, load_wine

import gpusub
from benchmarks.tables.planted import boxes, touching_groups
from gpusub import ROCAT, SEPC, STATPC
from gpusub.mixture.explain.rules import roundest
from tests.cli.test_commands import run

AWKWARD = [
    "a b",
    'say "x"',
    "it's",
    "`tick`",
    "x; DROP TABLE t",
    "1st",
    "class",
    "#é@",
    "a\\b",
    "list",
]


def selections(frame, cluster):
    """The rows that each engine picks."""
    yield frame.query(cluster.query, local_dict={"queried_frame": frame}).index
    t = frame.assign(row_number=range(len(frame)))
    text = f"SELECT row_number FROM t WHERE {cluster.sql} ORDER BY 1"
    yield duckdb.sql(text).fetchnumpy()["row_number"]
    t.to_sql("t", connection := sqlite3.connect(":memory:"), index=False)
    yield [row for (row,) in connection.execute(text)]
    connection.close()


def assert_rules_run(frame, model):
    assert model.clusters_
    for cluster in model.clusters_:
        for rows in selections(frame, cluster):
            hits = np.isin(rows, cluster.rows).sum()
            shares = hits / max(len(rows), 1), hits / cluster.size
            assert shares == (cluster.precision, cluster.recall)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("model", [SEPC(), STATPC(), SEPC(refine=False, width=9)], ids=repr)
def test_a_rule_selects_the_rows_that_it_counts_whatever_the_names(model, dtype):
    X = (100 * boxes([300] * 3, 400, 10, 4, 0)[0]).round(1).astype(dtype)
    X[np.random.default_rng(0).random(X.shape) < 0.03] = np.nan
    frame = pd.DataFrame(X, columns=AWKWARD)
    assert_rules_run(frame, model.set_params(random_state=0).fit(frame))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_that_lie_on_a_round_bound_are_counted_as_each_engine_counts_them(dtype):
    X = (touching_groups([2000] * 4, 4, 0, 7)[0] / 4).round(1).astype(dtype)
    frame = pd.DataFrame(X).add_prefix("x")
    assert_rules_run(frame, SEPC(random_state=0).fit(frame))


@pytest.mark.parametrize("refine", [True, False])
def test_a_rule_of_categories_runs_whatever_they_hold(refine):
    rng, y = np.random.default_rng(0), np.arange(900) % 3
    levels = np.array(["it's", 'a "b"', "`c`; --", None, "@d & e", "f\\g\n"], dtype=object)
    codes = np.where(
        rng.random((900, 10)) < 0.85,
        2 * y[:, None] + np.arange(10),
        rng.integers(6, size=(900, 10)),
    )
    frame = pd.DataFrame(levels[codes % 6], columns=AWKWARD).assign(flag=y == 0, count=y)
    assert_rules_run(frame.iloc[:, :10], ROCAT(refine=refine).fit(frame.iloc[:, :10]))
    assert_rules_run(frame, ROCAT(refine=refine).fit(frame))


NAMES_THAT_PANDAS_READS = [
    *("a b", "it's", 'say "x"', "class", "None", "index", "list", "1st", " ", "é", "a@b", "(a"),
    *("1) age", "f(g(x))", "a [b]", "(it's)"),
]
OTHER_NAMES = [
    *("weight\n(kg)", "a\r\nb", "\n", "a\rb", "a\tb", "a\u2028b", "a\xa0b", "`", "a`b", "#"),
    *("a # b", "a\\", "inf", "µg", "µg/m³", "'''", "select"),
]


@pytest.mark.parametrize("name", NAMES_THAT_PANDAS_READS + OTHER_NAMES, ids=ascii)
def test_a_rule_on_one_awkward_name_runs(name):
    rng, y = np.random.default_rng(0), np.arange(300) % 3
    numbers = pd.DataFrame({name: 9 * y + rng.normal(size=300), "other": rng.random(300)})
    text = pd.DataFrame(dict.fromkeys([name, "b c", "d"], np.array(["x\\", "it's", None])[y]))
    for frame, model in (numbers, SEPC(random_state=0)), (text, ROCAT(refine=False)):
        assert_rules_run(frame, model.fit(frame))
        assert all(name in c.describe() for c in model.clusters_)
        if name in NAMES_THAT_PANDAS_READS:
            assert len(frame.query(model.clusters_[0].query)) == 100


def test_a_query_never_reads_another_column_whose_name_starts_alike():
    rng, y = np.random.default_rng(0), np.arange(300) % 3
    frame = pd.DataFrame({"mass\n(kg)": 9 * y + rng.normal(size=300), "other": rng.random(300)})
    cluster = SEPC(random_state=0).fit(frame).clusters_[0]
    frame["mass\n(lb)"] = 0.0
    with suppress(KeyError):  # pandas 2 knows both columns by one key.
        rows = frame.query(cluster.query, local_dict={"queried_frame": frame}).index
        assert_array_equal(rows, np.flatnonzero(y == y[cluster.rows[0]]))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("method", [SEPC, STATPC, ROCAT])
def test_postcodes_are_categories_and_keep_their_leading_zeros(method, dtype):
    rng, y = np.random.default_rng(0), np.arange(600) % 3
    codes = pd.Series(np.array(["02139", "2139", "100011"])[y], dtype=dtype)
    # The other columns overlap, so that only the code tells the groups apart exactly.
    others = rng.normal(2.5 * np.eye(3)[y].repeat(3, axis=1))
    frame = pd.DataFrame(others > 1.25 if method is ROCAT else others).add_prefix("x")
    frame.insert(0, "code", codes.mask(rng.random(600) < 0.02))
    assert_rules_run(frame, model := method(random_state=0).fit(frame))
    assert any(re.search(r"code. (= |IN .)'0?2139'", c.sql) for c in model.clusters_)


@pytest.mark.parametrize("dtype", [object, "string"])
@pytest.mark.parametrize("model", [SEPC(), SEPC(refine=False, width=2)], ids=repr)
def test_a_bound_on_numbers_held_as_text_compares_them_as_numbers(model, dtype, tmp_path):
    rng, y = np.random.default_rng(0), np.arange(600) % 3
    numbers = pd.DataFrame(rng.normal(np.array([3, 20, 100])[y], 0.5, (2, 600)).T.round(2))
    frame = numbers.astype(str).astype(dtype).mask(rng.random((600, 2)) < 0.02).add_prefix("x")
    gpusub.save(model.set_params(random_state=0).fit(frame), tmp_path / "model")
    assert_rules_run(frame, model := gpusub.load(tmp_path / "model"))
    if model.refine:
        assert_rules_run(frame, model.merge(frame, [0, 1]))


def test_a_rule_is_short_round_and_one_sided_where_that_is_enough():
    frame = load_iris(as_frame=True).data
    setosa = next(c for c in SEPC(random_state=0).fit(frame).clusters_ if c.rows[0] == 0)
    rule = r"50 rows: petal \w+ \(cm\) ≤ \d(\.\d)? \(100% of such rows; 100% of the cluster\)"
    assert re.match(rule, setosa.describe())


def test_one_range_is_as_good_as_the_best_that_a_full_search_finds():
    frame = load_wine(as_frame=True).data
    for cluster in SEPC(random_state=0).fit(frame).clusters_:
        is_member, best = np.isin(np.arange(len(frame)), cluster.rows), 0
        for column in frame.to_numpy().T:
            inside = (column[:, None, None] <= column) & (column <= column[None, :, None])
            best = max(
                best, (2 * (inside & is_member).sum(2) / (inside.sum(2) + cluster.size)).max()
            )
        assert 2 / (1 / cluster.precision + 1 / cluster.recall) >= best - 0.01
        assert len({each.dim for each in cluster._conditions()}) <= 5


def test_a_box_names_all_its_columns_and_a_cluster_without_a_rule_says_so():
    X, ((_, dims),) = boxes([300], 700, 12, 8, 0)
    text = SEPC(random_state=0).fit(X).clusters_[0].describe()
    assert sorted(map(int, re.findall(r"x(\d+)", text))) == dims.tolist()
    X = np.random.default_rng(0).normal(size=(6000, 60))
    model = SEPC(n_clusters=12, assign_outliers=True, random_state=0).fit(X)
    assert "no short rule picks it out" in model.clusters_[0].describe()


@pytest.mark.parametrize(
    ("ends", "expected"),
    [((2.83, 3.21), 3), ((-1, 4), 0), ((1234, 1290), 1260), ((0.011, 0.014), 0.012)],
)
def test_the_roundest_number_has_the_fewest_digits(ends, expected):
    assert roundest(*ends) == pytest.approx(expected, abs=(ends[1] - ends[0]) / 2.9)
    assert len(f"{roundest(*ends):g}".strip("0.")) == len(f"{expected:g}".strip("0."))


@pytest.mark.parametrize("scale", [[], ["--scale", "standard"]])
def test_the_command_hands_on_rules_in_the_files_units(scale, tmp_path):
    (frame := load_wine(as_frame=True).data).to_csv(tmp_path / "wine.csv", index=False)
    printed = json.loads(
        run("sepc", tmp_path / "wine.csv", "--json", "--out", tmp_path / "o", *scale).stdout
    )
    assert_rules_run(frame, model := gpusub.load(tmp_path / "o/model.gpusub"))
    for name in ("query", "sql", "precision", "recall"):
        assert_array_equal([each[name] for each in printed["clusters"]], model.summary()[name])
    assert all(
        len(n.strip("0.")) <= 4
        for n in re.findall(r"[<>=] ([\d.]+)", " ".join(model.summary()["sql"]))
    )
