"""What every estimator promises."""

import pickle
import subprocess
import sys
from unittest import mock

import array_api_strict as strict
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import gpusub
from gpusub.backends.portable.transfer import to_host
from tests.cases import CASES, assert_same_clusters


@pytest.fixture(params=CASES)
def case(request):
    model, X = CASES[request.param]
    return clone(model), X.copy()


INAPPLICABLE = {
    "ROCAT": {"check_clustering": "its blobs are real numbers, not categories"},
}


@pytest.mark.filterwarnings("ignore:Left out", "ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(
    [getattr(gpusub, name)() for name in CASES],
    expected_failed_checks=lambda model: INAPPLICABLE.get(type(model).__name__, {}),
)
def test_scikit_learns_checks_pass(estimator, check):
    check(estimator)


def test_a_model_works_in_a_pipeline_and_pickles(case):
    model, X = case
    pipeline = make_pipeline(FunctionTransformer(), model).fit(X)
    assert_array_equal(pickle.loads(pickle.dumps(pipeline)).predict(X), model.predict(X))


def test_a_fit_runs_on_another_librarys_other_device(case):
    model, X = case
    there = strict.asarray(X, device=strict.Device("device1"))
    fitted = clone(model).fit(there)
    assert (fitted.backend_, fitted.labels_.device) == ("portable", there.device)
    assert_same_clusters(fitted, model.fit(X))
    assert len(model.clusters_) >= 2
    assert_array_equal(to_host(fitted.predict(there)), model.predict(X))


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("is_fitted", [True, False])
def test_a_fit_that_raises_at_its_last_step_leaves_the_model_as_it_was(case, is_fitted, error):
    model, X = case
    expected = model.fit(X).predict(X) if is_fitted else None
    before, publish = pickle.dumps(model), type(model)._publish

    def publish_and_fail(*arguments):
        publish(*arguments)
        raise error

    other = pd.DataFrame(X[::2, :0:-1]).add_prefix("c")
    with mock.patch.object(type(model), "_publish", publish_and_fail), pytest.raises(error):
        model.fit(other)
    assert pickle.dumps(model) == before
    if is_fitted:
        assert_array_equal(model.predict(X), expected)
    else:
        with pytest.raises(NotFittedError):
            model.predict(X)


def test_a_refit_on_too_few_rows_keeps_the_earlier_flats():
    X = CASES["CASH"][1]
    model = gpusub.CASH(n_clusters=2, random_state=0).fit(X)
    with pytest.raises(ValueError, match="n_clusters"):
        model.fit(X[:3])
    assert_array_equal(model.predict(X), model.labels_)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


FORMS = {
    "read-only": read_only,
    "columns first": np.asfortranarray,
    "strided": lambda X: np.repeat(np.repeat(X[::-1], 2, axis=0), 3, axis=1)[::-2, ::3],
    "big-endian": lambda X: X.astype(">f8"),
    "integer": lambda X: X.astype(np.int16),
    "half precision": lambda X: X.astype(np.float16),
    "list": lambda X: X.tolist(),
    "nullable frame": lambda X: pd.DataFrame(X).astype("Int64"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_input_does_not_matter(case, form):
    model, X = case
    X = X.round()
    given = FORMS[form](X)
    assert_same_clusters(clone(model).fit(given), model.fit(X))
    assert model.clusters_
    assert_array_equal(np.asarray(given, dtype=float), X)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 4), (3, 9), (4, 1)])
def test_tiny_tables_give_no_cluster(name, shape, backend):
    X = np.random.default_rng(0).random(shape)
    model = getattr(gpusub, name)(backend=backend, random_state=0).fit(X)
    assert model.labels_.tolist() == model.predict(X).tolist() == [-1] * len(X)
    assert (model.membership_.shape, len(model.summary())) == ((len(X), 0), 0)


@pytest.mark.parametrize("name", [name for name in CASES if name != "ROCAT"])
def test_bad_tables_are_refused_with_their_place(name, backend):
    model = getattr(gpusub, name)(backend=backend)
    with pytest.raises(ValueError, match="0 sample"):
        model.fit(np.empty((0, 3)))
    with pytest.raises(ValueError, match='row 1, column "b"'):
        model.fit(pd.DataFrame({"a": [1, 2, 3], "b": [1, -np.inf, 3]}))
    with pytest.raises(ValueError, match='"day" holds'):
        model.fit(pd.DataFrame({"day": pd.to_datetime([1, 2])}))


def test_importing_loads_nothing_heavy():
    heavy = "{'cupy', 'matplotlib', 'dask', 'numba', 'sklearn', 'numpy'}"
    script = f"import sys, gpusub, gpusub.cli; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    "model", [gpusub.SEPC(width=0.11, overlapping=True), gpusub.STATPC()], ids=str
)
def test_an_overlapping_box_does_not_spread_over_its_neighbour(model):
    X = np.random.default_rng(0).random((1000, 12))
    X[:300, :6], X[300:600, :6] = 0.3 + X[:300, :6] / 10, 0.42 + X[300:600, :6] / 10
    X[:300, 6] /= 10  # so that this one is found first
    truth = [(range(300), range(7)), (range(300, 600), range(6))]
    assert gpusub.metrics.e4sc(truth, model.set_params(random_state=0).fit(X).clusters_) > 0.97
