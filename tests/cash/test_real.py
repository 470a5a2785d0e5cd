"""CASH with no other argument, on public tables and on many flats at once."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from benchmarks.tables.planted import FLATS, laws
from benchmarks.tables.public import f1_scores
from benchmarks.workloads.cash_real import SETS, scene
from gpusub import CASH
from gpusub.datasets import make_cash
from gpusub.metrics import matched_accuracy
from tests.cash.test_printing import printed_ratios

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning"),
]


# The most rows misplaced, in percent, without and with n_clusters: a little above the measured
# 6.4 and 2.2, 4.3 and 1.5, and 18.3 and 12.2.
MOST_MISPLACED = {
    "Hopkins 155": (7, 2.5),
    "AdelaideRMF, motions": (4.8, 1.8),
    "AdelaideRMF, planes": (19.5, 13),
}


@pytest.mark.parametrize("name", MOST_MISPLACED)
@pytest.mark.parametrize("told", [False, True])
def test_few_points_of_real_scenes_are_misplaced(data, name, told):
    paths, wrong = sorted((data / "flats").glob(SETS[name][0])), []
    for X, y in map(scene, paths):
        k = len(set(y) - {-1}) if told else None
        model = CASH(n_clusters=k, random_state=0).fit(X)
        assert k in (None, len(model.clusters_))
        wrong.append(100 * (1 - matched_accuracy(y, model.labels_)))
    assert np.mean(wrong) <= MOST_MISPLACED[name][told]


def test_the_law_of_the_flights_holds_for_all_rows_despite_missing_cells(data):
    flights = pd.read_csv(data / "laws/flights.csv.gz")
    assert flights.isna().any(axis=None)
    clusters = CASH(random_state=0).fit(flights).clusters_
    law = f"{len(flights)} rows: sched_dep_time = 100·hour + minute ("
    assert any(c.describe().startswith(law) for c in clusters)


@pytest.mark.parametrize(("name", "least_f1"), [("30 planes", 0.91), ("50 lines", 0.98)])
def test_many_flats_are_found(name, least_f1):
    X, y = FLATS[name](0)
    model = CASH(random_state=0).fit(X)
    assert np.mean(f1_scores(y, [c.rows for c in model.clusters_])) >= least_f1
    assert_array_equal(model.predict(X), model.labels_)


def test_laws_in_three_of_many_columns_use_just_those_whatever_the_units():
    X, y = laws(2000, 20, 0)
    model = CASH(random_state=0).fit(X)
    assert [len(c.dims) for c in model.clusters_] == [3, 3, 3]
    assert matched_accuracy(y, model.labels_) > 0.965
    scaled = X * 10.0 ** np.arange(-10, 10)
    assert_array_equal(CASH(random_state=0).fit_predict(scaled), model.labels_)


@pytest.mark.parametrize("k", [1, 2, 3, 5])
def test_n_clusters_gives_exactly_that_many_and_leaves_the_noise(k):
    X, y, _ = make_cash(1200, 3, dimensions=[1, 1, 1], noise=0.25, random_state=0)
    labels = CASH(n_clusters=k, random_state=0).fit_predict(X)
    assert set(labels) - {-1} == set(range(k))
    assert k > 3 or np.mean(labels[y < 0] < 0) > 0.95


def test_more_flats_than_the_rows_allow_is_a_clear_error():
    with pytest.raises(ValueError, match=r"n_clusters is 9.*Lower it"):
        CASH(n_clusters=9, random_state=0).fit(np.random.default_rng(0).random((12, 3)))


def test_one_missing_cell_changes_hardly_any_other_track(data):
    X, _ = scene(data / "flats/hopkins155/cars1.npz")
    before, X[0, 0] = CASH(random_state=0).fit_predict(X), np.nan
    with pytest.warns(UserWarning, match="1 of .* rows have a missing value"):
        assert matched_accuracy(before, CASH(random_state=0).fit_predict(X)) > 0.97


@pytest.mark.parametrize(
    "name", ["labelled/ionosphere.csv", "labelled/page_blocks.csv", "laws/flights.csv.gz"]
)
def test_no_printed_equation_is_loose(data, name):
    X = pd.read_csv(data / name).drop(columns="class", errors="ignore").to_numpy(float)
    clusters = CASH(random_state=0).fit(X).clusters_
    assert max(ratio for c in clusters for ratio in printed_ratios(c, X)) < 0.4
