"""What the real CuPy shows with no device, and that it can show a fault."""

import pickle
import re
import sys
import warnings
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn import cluster
from sklearn.base import clone

from benchmarks.__main__ import main
from gpusub import ROCAT, SEPC, plot
from gpusub.backends import open_matrix
from gpusub.backends.cuda import launching, readiness
from gpusub.backends.cuda.memory import free_bytes
from gpusub.backends.foreign import cudf_floats
from gpusub.backends.selfcheck import agrees
from gpusub.datasets import make_cash, make_rocat
from gpusub.tables.dask.gathering import _rows_of
from tests.cases import CASES, assert_same_clusters, planted
from tests.emulator import EmulatorError
from tests.mixture.test_categories import classes
from tests.nodevice.driver import TOTAL_BYTES, state
from tests.nodevice.frames import CudfFrame
from tests.nodevice.tensors import Tensor

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif("tests.nodevice.plugin" not in sys.modules, reason="run make test-cuda"),
]


def ledger(model, there):
    state.ledger.clear()
    assert clone(model).fit(there).backend_ == "cuda"
    return state.ledger.copy()


def test_a_host_array_as_an_argument_is_refused_by_cupy_itself(cupy):
    with (
        mock.patch("gpusub.backends.cuda.placing.upload", np.asarray),
        pytest.raises(TypeError, match=r"numpy\.ndarray"),
    ):
        agrees("boxes", "cuda", "float32")


def test_a_function_with_no_shadow_is_caught(cupy):
    there = cupy.asarray(np.ones(3))
    cupy.sqrt(there)
    with pytest.raises(EmulatorError, match=r"no shadow.*sqrt"):
        there.get()


def test_a_wrong_kernel_gives_a_wrong_answer(cupy):
    wrong = launching.source("placing").replace("value <= upper[j]", "value < upper[j]")
    module = cupy.RawModule(
        code=wrong, options=launching.OPTIONS, name_expressions=launching.instantiations("placing")
    )
    real = launching._module
    with mock.patch.object(
        launching, "_module", lambda c, f: module if f == "placing" else real(c, f)
    ):
        assert not agrees("boxes", "cuda", "float32")


TABLES = {
    "SEPC": lambda n: planted(n)[0],
    "CASH": lambda n: make_cash(n, random_state=0)[0],
    "ROCAT": lambda n: make_rocat(n, 26, random_state=0)[0],
}


@pytest.mark.parametrize("name", TABLES)
def test_launches_and_waits_do_not_grow_with_the_rows_and_the_table_stays(cupy, name):
    model, counts = ROCAT(random_state=0) if name == "ROCAT" else CASES[name][0], []
    for n in (30_000, 240_000):
        rows = TABLES[name](n)
        if name != "ROCAT":
            model = type(model)(min_size=n // 10, random_state=0)
        counts.append(ledger(model, cupy.asarray(rows)))
    small, large = counts
    assert large["launches"] <= min(1.5 * small["launches"], 2000)
    assert large["host waits"] <= min(1.5 * small["host waits"], 250)
    assert name == "ROCAT" or large["bytes to host"] - small["bytes to host"] < rows.nbytes / 4


def test_an_upload_pins_nothing_and_goes_in_slices(cupy):
    X, before = np.asfortranarray(planted(5000)[0]), state.pinned
    state.ledger.clear()
    with mock.patch.object(launching, "_SLICE_BYTES", X.nbytes // 4):
        assert_array_equal(open_matrix(X, "cuda").values.get(), X)
    assert (state.ledger["copies to device"], state.pinned) == (4, before)


def test_free_memory_is_within_the_pools_limit(cupy):
    pool = cupy.cuda.MemoryPool()
    pool.set_limit(10 << 20)
    with cupy.cuda.using_allocator(pool.malloc):
        _held = cupy.empty(4 << 20, np.uint8)
        assert free_bytes() == 6 << 20
    assert free_bytes() > TOTAL_BYTES / 2


def test_free_memory_under_rmm_is_asked_for_and_not_tried_out(cupy, monkeypatch):
    pool, asked = cupy.cuda.MemoryPool(), []

    def like_rmm(size):
        asked.append(size)
        if size > 40 << 20:
            raise MemoryError("std::bad_alloc: out_of_memory")
        return pool.malloc(size)

    pooled = SimpleNamespace(pool_size=lambda: 1 << 30, get_upstream=object)
    with cupy.cuda.using_allocator(like_rmm):
        for resource, more in (
            (object(), 0),
            (SimpleNamespace(get_upstream=lambda: pooled), 1 << 30),
        ):
            mr = SimpleNamespace(get_current_device_resource=lambda each=resource: each)
            monkeypatch.setitem(sys.modules, "rmm", SimpleNamespace(mr=mr))
            assert (free_bytes(), asked) == (cupy.cuda.runtime.memGetInfo()[0] + more, [])
        with pytest.raises(MemoryError, match="The GPU has too little"):
            open_matrix(np.zeros((1 << 20, 8)), "cuda")


@pytest.mark.parametrize("name", CASES)
def test_a_cudf_frame_is_fitted_and_drawn_and_its_labels_are_on_the_device(cupy, name):
    model, X = CASES[name]
    frame = pd.DataFrame(X).add_prefix("c")
    frame["whole"] = pd.array([None, 1, 2, 3] * len(X), "Int64")[: len(X)]
    fitted, expected = clone(model).fit(there := CudfFrame(frame)), clone(model).fit(frame)
    assert_same_clusters(fitted, expected)
    assert_array_equal(fitted.labels_.get(), expected.labels_)
    assert isinstance(fitted.predict(there), cupy.ndarray)
    draw = plot.blocks if name == "ROCAT" else plot.pair
    assert draw(fitted, there, ax=Figure().subplots()).has_data()


def test_a_cudf_frame_with_text_is_copied_once_on_its_device(cupy):
    frame, pool = classes(0, 3000, 20)[0], cupy.cuda.MemoryPool()
    with cupy.cuda.using_allocator(pool.malloc):
        values = cudf_floats(CudfFrame(frame.iloc[:, :20]), np.float64)
    assert values.flags.c_contiguous
    assert pool.total_bytes() < 1.2 * values.nbytes
    assert_same_clusters(
        *(SEPC(random_state=0).fit(X[:600]) for X in (CudfFrame(frame).iloc, frame))
    )


def test_the_partitions_of_dask_cudf_are_drawn_from(cupy):
    frame = pd.DataFrame(planted()[0])
    rows = np.array([3, 9])
    pd.testing.assert_frame_equal(_rows_of(CudfFrame(frame), rows, rows), frame.iloc[rows])


@pytest.mark.parametrize("name", CASES)
def test_a_pickle_of_a_fit_on_the_device_holds_no_cupy_array(cupy, name):
    model, X = CASES[name]
    given = {k: v for k, v in model.get_params().items() if k in ("width", "eps") and v}
    model = clone(model).set_params(**{k: cupy.asarray([float(v)])[0] for k, v in given.items()})
    saved = pickle.dumps(model.fit(cupy.asarray(X)))
    assert b"cupy" not in saved
    assert_array_equal(pickle.loads(saved).predict(X), clone(CASES[name][0]).fit(X).predict(X))


def test_a_width_for_each_column_may_be_cupys(cupy):
    X, width = planted()[0], np.full(8, 6.0)
    fitted = SEPC(width=cupy.asarray(width), random_state=0).fit(cupy.asarray(X))
    assert_same_clusters(fitted, SEPC(width=width, random_state=0).fit(X))


def test_another_librarys_array_on_a_gpu_reaches_the_kernels_without_a_copy(cupy):
    there = cupy.asarray(planted()[0])
    table = open_matrix(Tensor(there), "auto")
    assert (table.name, table.values.data.ptr) == ("cuda", there.data.ptr)


def test_auto_starts_again_on_the_cpu_and_warns_once_when_the_gpu_runs_out(cupy, monkeypatch):
    monkeypatch.setattr(readiness, "_said", set())
    model, X = CASES["CASH"]
    there, pool = cupy.asarray(X), cupy.cuda.MemoryPool()
    pool.set_limit(8 << 10)
    with cupy.cuda.using_allocator(pool.malloc):
        with warnings.catch_warnings(record=True, action="always") as said:
            fits = [clone(model).fit(there) for _ in range(2)]
        with pytest.raises(MemoryError, match="The GPU has too little"):
            clone(model).set_params(backend="cuda").fit(there)
    assert [each.backend_ for each in fits] == ["cpu", "cpu"]
    assert ["Running on the CPU" in str(each.message) for each in said] == [True]
    assert_same_clusters(fits[0], clone(model).fit(X))


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint64, np.float16])
def test_categories_of_any_type_are_numbered_on_the_device(cupy, dtype):
    X = (CASES["ROCAT"][1] % 2 if dtype is bool else CASES["ROCAT"][1]).astype(dtype)
    assert_same_clusters(ROCAT().fit(cupy.asarray(X)), ROCAT().fit(X))


def test_the_benchmark_gives_one_table_and_each_kernel_of_a_fit(cupy, monkeypatch, tmp_path):
    class KMeans:
        def __init__(self, n_clusters, **_):
            self.k = n_clusters

        def fit(self, there):
            self.labels_ = cupy.asarray(
                cluster.KMeans(self.k, random_state=0).fit_predict(there.get())
            )
            return self

    monkeypatch.setitem(sys.modules, "cuml.cluster", SimpleNamespace(KMeans=KMeans))
    done = CliRunner().invoke(main, ["gpu", "--quick", "--answers-only", "--out", tmp_path])
    assert done.exit_code == 0, done.output
    assert "CASH, complete search: count_cells, of the bandwidth" in done.output
    for line in (tmp_path / "gpu.md").read_text().splitlines()[-2:]:
        assert re.search(r"\| yes \| [\d.]+ \| [\d.]+ s, AMI [\d.]+ \|$", line)
