"""``backend="auto"`` on a device whose memory runs out, whatever the kind of table."""

import sys
import warnings
from contextlib import contextmanager
from itertools import count
from types import SimpleNamespace

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from gpusub import SEPC
from gpusub.backends.cuda import readiness
from gpusub.tables.dask.frames import made_up_row
from tests.cases import CASES, assert_same_clusters
from tests.mixture.test_categories import classes
from tests.nodevice.frames import CudfFrame
from tests.nodevice.tensors import Tensor, as_torch

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif("tests.nodevice.plugin" not in sys.modules, reason="run make test-cuda"),
]


@contextmanager
def full_after(cupy, n_allocations=0):
    """Refuse all allocations after the first few, and give the warnings."""
    assert readiness.is_usable()
    pool, asked = cupy.cuda.MemoryPool(), count()

    def allocate(size):
        if size and next(asked) >= n_allocations:
            raise cupy.cuda.memory.OutOfMemoryError(size, 0)
        return pool.malloc(size)

    with (
        as_torch(),
        dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}),
        cupy.cuda.using_allocator(allocate),
        warnings.catch_warnings(record=True, action="always") as said,
    ):
        yield said


def whole_numbers(name):
    model, X = CASES[name]
    return model, np.floor(X * (100 if np.ptp(X) < 2 else 1)).astype(float)


def dask_cudf(frame):
    parts = [frame.iloc[rows] for rows in np.array_split(np.arange(len(frame)), 3)]
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(CudfFrame, parts, meta=frame[:0], enforce_metadata=False)


FORMS = {
    "columns": lambda cupy, X: cupy.asarray(np.ascontiguousarray(X.T)).T,
    "integers": lambda cupy, X: cupy.asarray(X.astype(np.int32)),
    "view": lambda cupy, X: cupy.asarray(np.c_[X, X][::-1].copy())[::-1, : X.shape[1]],
    "half tensor": lambda cupy, X: Tensor(cupy.asarray(X.astype(np.float16))),
    "strided tensor": lambda cupy, X: Tensor(cupy.asarray(X.repeat(2, axis=1))[:, 1::2]),
    "cudf": lambda cupy, X: CudfFrame(pd.DataFrame(X)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["SEPC", "SUBCLU", "ROCAT"])
def test_auto_asks_nothing_more_of_a_device_that_is_full(cupy, name, form):
    model, X = whole_numbers(name)
    there, expected = FORMS[form](cupy, X), clone(model).fit(X)
    with full_after(cupy) as said:
        fitted = clone(model).fit(there)
        labels = fitted.predict(there)
    assert_same_clusters(fitted, expected)
    assert_array_equal(labels, expected.predict(X))
    assert "stays on the host" in str(said[-1].message)


@pytest.mark.parametrize("form", ["half tensor", "cudf"])
@pytest.mark.parametrize("name", ["SEPC", "SUBCLU", "ROCAT"])
def test_the_device_may_fill_up_at_any_point_of_a_fit(cupy, name, form):
    model, X = whole_numbers(name)
    there, expected = FORMS[form](cupy, X), clone(model).fit(X)
    for n_allocations in (1, 2, 3, 5, 10, 30, 100, 10**6):
        with full_after(cupy, n_allocations):
            fitted = clone(model).fit(there)
        assert_same_clusters(fitted, expected)
    # ROCAT numbers a frame's categories on the host, and its search is the CPU's anyway.
    assert fitted.backend_ == ("cpu" if (name, form) == ("ROCAT", "cudf") else "cuda")


@pytest.mark.parametrize("kind", [CudfFrame, dask_cudf])
def test_text_is_numbered_though_the_numbers_do_not_fit_on_the_device(cupy, kind):
    frame = classes(0, 600, 4)[0]
    expected = SEPC(random_state=0).fit(frame)
    with full_after(cupy):
        fitted = SEPC(random_state=0).fit(kind(frame))
        labels = np.asarray(fitted.predict(kind(frame)))
    assert_same_clusters(fitted, expected)
    assert_array_equal(labels, expected.predict(frame))


@pytest.mark.parametrize(
    ("in_fit", "in_predict"),
    [(range(10, 18), range(10, 18)), (list("01234567"), range(8)), (range(8), list("01234567"))],
)
def test_a_frame_is_renamed_without_a_copy(cupy, in_fit, in_predict):
    model, X = CASES["SEPC"]
    given, later = (CudfFrame(pd.DataFrame(X, columns=names)) for names in (in_fit, in_predict))
    with full_after(cupy):
        labels = clone(model).fit(given).predict(later)
    assert_array_equal(labels, clone(model).fit(X).predict(X))
    assert (list(given.columns), list(later.columns)) == (list(in_fit), list(in_predict))


@pytest.mark.parametrize("library", ["cudf", "cupy"])
@pytest.mark.parametrize("name", ["SEPC", "SUBCLU", "ROCAT"])
def test_dasks_partitions_are_not_joined_on_a_full_device(cupy, name, library):
    model, X = CASES[name]
    if library == "cudf":
        there = dask_cudf(pd.DataFrame(X))
    else:
        parts = [cupy.asarray(part) for part in np.array_split(X, 3)]
        tasks = [dask.delayed(lambda part=part: part)() for part in parts]
        there = da.concatenate(
            [da.from_delayed(t, p.shape, meta=p[:0]) for t, p in zip(tasks, parts, strict=True)]
        )
    with full_after(cupy):
        fitted = clone(model).fit(there)
        labels = fitted.predict(there).compute()
    assert_same_clusters(fitted, expected := clone(model).fit(X))
    assert_array_equal(labels, expected.predict(X))


def test_the_row_that_checks_a_dask_cudf_frame_is_made_on_the_host(cupy):
    empty = pd.DataFrame({"a": [1.5], "b": [2]})[:0]
    with full_after(cupy):
        row = made_up_row(SimpleNamespace(_meta=CudfFrame(empty)))
    assert (type(row), list(row.dtypes)) == (pd.DataFrame, list(empty.dtypes))


def test_a_cut_and_a_merge_of_new_rows_fall_back_too(cupy):
    X = CASES["SEPC"][1]
    model, there = SEPC(random_state=0).fit(X), cupy.asarray(X)
    with full_after(cupy):
        cut, merged = model.cut(1, there), model.merge(there, [0, 1])
    assert_array_equal(cut, model.cut(1, X))
    assert_same_clusters(merged, model.merge(X, [0, 1]))
