"""Every kind of table goes in the same way, for all five estimators."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone

from tests.cases import CASES

KINDS = {
    "polars": lambda frame: pl.from_pandas(frame),
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "pyarrow": lambda frame: pa.Table.from_pandas(frame),
    "nullable": lambda frame: frame.convert_dtypes(),
}


@pytest.fixture(scope="module", params=list(CASES))
def case(request):
    """A model, a frame with missing cells whose columns are named by years, and its labels."""
    model, X = CASES[request.param][:2]
    X = np.where(np.random.default_rng(0).random(X.shape) < 0.01, np.nan, X)
    labels = clone(model).fit(X).labels_
    assert labels.max() >= 1
    return clone(model), pd.DataFrame(X, columns=range(2001, 2001 + X.shape[1])), labels


@pytest.mark.parametrize("kind", KINDS)
def test_a_frame_keeps_its_names_and_missing_cells(case, kind):
    model, frame, labels = case
    frame = frame.rename(columns=str)
    assert_array_equal(model.fit(KINDS[kind](frame)).labels_, labels)
    assert list(model.feature_names_in_) == list(frame)
    assert_array_equal(model.predict(KINDS[kind](frame.iloc[:, ::-1])), model.predict(frame))


def test_names_that_are_no_strings_are_matched_by_name(case):
    model, frame, _ = case
    expected = model.fit(frame).predict(frame)
    assert_array_equal(model.predict(frame.iloc[:, ::-1]), expected)
    assert int(model.clusters_[0].columns[0]) > 2000
    with pytest.raises(ValueError, match="2001"):
        model.predict(frame.rename(columns={2001: 1999}))


def test_masked_arrays_and_sparse_matrices_are_tables(case):
    model, frame, labels = case
    masked = np.ma.array(frame.fillna(-9).to_numpy(), mask=frame.isna().to_numpy())
    assert_array_equal(model.fit(masked).labels_, labels)
    assert_array_equal(model.fit(sparse.csr_array(frame.to_numpy())).labels_, labels)
