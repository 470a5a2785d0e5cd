"""``target``, against least squares, plain EM and the equations that made the tables."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import linregress
from sklearn.metrics import adjusted_rand_score

import gpusub
from benchmarks.workloads.cash_regressions import plain_em, regressions
from gpusub import CASH
from tests.cli.test_commands import run


def tariffs(n=900):
    rng, labels = np.random.default_rng(0), np.arange(n) % 3
    frame = pd.DataFrame({"km": rng.uniform(0, 50, n), "fare": 0.0, "age": rng.normal(40, 9, n)})
    frame["fare"] = np.array([2, 3.5, 1])[labels] * frame["km"] + np.array([5, 40, -30])[labels]
    return frame.assign(fare=frame["fare"] + rng.normal(0, 1, n)), labels


def test_one_regression_has_scipys_slope_and_standard_error():
    frame = tariffs()[0][::3]
    model, expected = (
        CASH(target="fare", random_state=0).fit(frame),
        linregress(frame.km, frame.fare),
    )
    ((slopes, errors),) = model.summary()[["slopes", "standard_errors"]].to_numpy()
    assert slopes == pytest.approx({"km": expected.slope})
    assert errors == pytest.approx({"km": expected.stderr}, rel=0.01)
    printed = model.clusters_[0].describe().split(" = ")[1].split()
    assert float(printed[0].removesuffix("·km")) == pytest.approx(
        expected.slope, abs=expected.stderr
    )
    assert float(printed[2]) == pytest.approx(expected.intercept, abs=0.1)


@pytest.mark.parametrize("k", [None, 3])
def test_regimes_are_found_with_only_their_own_columns_on_every_back_end(backend, k):
    frame, labels = tariffs()
    model = CASH(target=1, n_clusters=k, backend=backend, random_state=0).fit(frame)
    assert adjusted_rand_score(labels, model.labels_) == 1
    for cluster in model.clusters_:
        assert (cluster.columns, cluster._rule()[:7]) == (("km", "fare"), "fare = ")
        misses = frame.to_numpy()[cluster.rows] @ cluster.coefficients[0] - cluster.constants
        assert_allclose(misses.mean(), 0, atol=1e-6)
    assert_array_equal(model.predict(frame.assign(age=np.nan)), model.labels_)


@pytest.mark.slow
def test_random_mixtures_are_followed_about_as_well_as_by_em_told_their_number():
    tables = [regressions(seed) for seed in range(100, 104)]
    ours = [
        adjusted_rand_score(y, CASH(target=-1, random_state=0).fit_predict(X)) for X, y in tables
    ]
    theirs = [adjusted_rand_score(y, plain_em(X, y.max() + 1, 0)) for X, y in tables]
    assert np.mean(ours) > np.mean(theirs) - 0.05


def test_a_tolerance_is_the_greatest_residual_of_a_member():
    frame = tariffs()[0][::3]
    line = linregress(frame.km, frame.fare)
    is_far = np.abs(frame.fare - line.slope * frame.km - line.intercept) > 1.5
    assert_array_equal(CASH(target=1, tolerance=1.5, random_state=0).fit_predict(frame) < 0, is_far)


def test_insurance_has_a_regime_for_each_kind_of_smoker(data):
    table = pd.read_csv(data / "laws/insurance.csv")
    labels = CASH(target="charges", random_state=0).fit_predict(table.select_dtypes("number"))
    kinds = np.where(table["smoker"] == "no", 0, 1 + (table["bmi"] > 30))
    assert adjusted_rand_score(kinds, labels) > 0.74


@pytest.mark.parametrize("scale", [[], ["--scale", "standard"]])
def test_the_command_prints_and_saves_regressions_in_the_files_units(tmp_path, scale):
    (frame := tariffs()[0]).to_csv(tmp_path / "t.csv", index=False)
    done = run("cash", tmp_path / "t.csv", "--target", "fare", "--out", tmp_path / "o", *scale)
    assert done.stdout.count("rows: fare = ") == 3
    model = pickle.loads(pickle.dumps(gpusub.load(tmp_path / "o/model.gpusub")))
    slopes, errors = ([e["km"] for e in model.summary()[c]] for c in ("slopes", "standard_errors"))
    assert_allclose(sorted(slopes), [1, 2, 3.5], atol=0.02)
    assert_allclose(errors, 1 / (frame.km.std() * 300**0.5), rtol=0.15)
    assert_array_equal(model.predict(frame), model.labels_)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"target": "price"}, "no column"),
        ({"target": 4}, "no column"),
        ({"target": "one"}, "constant"),
        ({"target": "fare", "refine": False}, "refine=True"),
        ({"target": "fare", "n_clusters": 25}, "too few"),
    ],
)
def test_a_target_that_cannot_be_fitted_is_a_clear_error(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        CASH(random_state=0, **arguments).fit(tariffs(24)[0].assign(one=1))
