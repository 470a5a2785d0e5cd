"""Exact laws, against the sums that made the tables."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gpusub
from benchmarks.tables.planted import exact_law
from benchmarks.workloads.cash_laws import LAWS, ledger
from gpusub import CASH
from tests.cases import quick_and_slow
from tests.cli.test_commands import run

TOTAL = "total = price + tip + tax + toll ("


def bills(n, seed, rare=0.03):
    """The tax is nearly always the same, and a toll is rare. The first 2% of the totals are off."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"price": rng.lognormal(2.5, 0.7, n), "tip": rng.exponential(2, n)})
    frame["tax"] = np.where(rng.random(n) < 0.02, 0, 0.5)
    frame["toll"] = (rng.random(n) < rare) * rng.uniform(1, 9, n)
    frame = frame.round(2)
    frame["total"] = (frame.sum(axis=1) + 1.95 * (np.arange(n) < n // 50)).round(2)
    return frame.assign(people=rng.integers(1, 6, n), miles=rng.exponential(3, n).round(1))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("seed", range(3))
def test_a_sum_is_found_whole_for_all_the_rows_that_obey_it(seed, dtype):
    (law,) = CASH(random_state=seed).fit(bills(3000, seed).astype(dtype)).clusters_
    assert law._rule().startswith(TOTAL)
    assert_array_equal(law.rows, range(60, 3000))


def test_a_term_of_one_row_in_a_thousand_is_found():
    (law,) = CASH(random_state=0).fit(bills(200_000, 0, rare=1e-3)).clusters_
    assert law._rule().startswith(TOTAL)
    assert law.size == 196_000


def test_two_laws_keep_their_own_rows_and_a_missing_cell_breaks_neither(tmp_path):
    frame = bills(1000, 0)
    frame["fee"] = 0.25 * frame["miles"] + (np.arange(1000) >= 900)
    frame.loc[500:549, "miles"] = np.nan
    gpusub.save(CASH(min_size=120, random_state=0).fit(frame), tmp_path / "m")
    laws = {
        c._rule().split(" (")[0]: c for c in gpusub.load(tmp_path / "m").clusters_ if not c.parents
    }
    assert set(laws) == {TOTAL[:-2], "miles = 4·fee"}
    assert_array_equal(laws["miles = 4·fee"].rows, [*range(500), *range(550, 900)])
    assert_array_equal(laws["miles = 4·fee"]._breaking, range(900, 1000))
    assert_array_equal(laws[TOTAL[:-2]].rows, range(20, 1000))


def test_the_command_counts_and_marks_the_rows_that_break_a_law(tmp_path):
    bills(1000, 0).to_csv(tmp_path / "bills.csv", index=False)
    lines = run("cash", tmp_path / "bills.csv", "--out", tmp_path / "out").stdout.splitlines()
    assert TOTAL in lines[1]
    assert lines[-1].endswith("20 rows break it.")
    rows = pd.read_csv(tmp_path / "out/rows.csv")
    assert rows["line"][rows["breaks"].notna()].tolist() == list(range(2, 22))
    clusters = json.loads((tmp_path / "out/clusters.json").read_text("utf-8"))["clusters"]
    assert [each["n_breaking"] for each in clusters if "n_breaking" in each] == [20]


@pytest.mark.parametrize("share", [0.4, 0.01])
def test_a_coefficient_that_two_values_determine_is_never_exact(share):
    expected = "x2 ≈ x0 + 4.9·x1 ("
    rng = np.random.default_rng(0)
    price, flag = rng.uniform(0, 50, 1000), rng.random(1000) < share
    X = np.c_[price, flag, price + 4.9 * flag, rng.random(1000)]
    assert [c._rule()[: len(expected)] for c in CASH(random_state=0).fit(X).clusters_] == [expected]


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow) if n == "flights" else n for n in LAWS]
)
def test_each_known_law_of_a_real_table_is_printed_once(data, name):
    clusters = CASH(random_state=0).fit(ledger(name)).clusters_
    text = " ".join(c.describe() for c in clusters)
    assert [text.count(law) for law in LAWS[name]] == [1] * len(LAWS[name])
    assert name != "taxi" or [c.size for c in clusters if not c.parents] == [22_656]


@pytest.mark.parametrize("seed", range(3))
def test_a_sum_of_five_among_twenty_columns_is_found_in_three_fifths_of_the_rows(seed):
    X = 100 * np.random.default_rng(seed).random((1000, 20))
    X[:600, 7] = X[:600, :5].sum(axis=1)
    (law,) = CASH(random_state=seed).fit(X).clusters_
    assert law._rule().startswith("x7 = x0 + x1 + x2 + x3 + x4 (")
    assert_array_equal(law.rows, range(600))


@pytest.mark.parametrize("seed", quick_and_slow(range(6), 2))
def test_a_random_exact_law_has_just_its_own_rows(seed):
    X, y = exact_law(seed)
    assert_array_equal(CASH(random_state=0).fit_predict(X), y)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_proposal_without_rows_is_passed_over():
    rng = np.random.default_rng(0)
    plane = rng.random((1500, 3))
    plane[:, 2] = plane[:, 0] + plane[:, 1] / 2 + rng.normal(0, 0.003, 1500)
    t = rng.random(300)
    line = np.c_[t, 1 - t, (1 + t) / 2] + rng.normal(0, 0.003, (300, 3))
    model = CASH(max_splits=20, random_state=0).fit(np.r_[plane, line, rng.random((1500, 3))])
    assert [each.dimension for each in model.clusters_] == [1, 2]
