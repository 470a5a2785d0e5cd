"""What the real CuPy shows with no device, and that it can show a fault."""

import pickle
import sys
import warnings
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from benchmarks.gpu import on_device
from benchmarks.gpu_jobs import job
from benchmarks.harness import Bench
from gpusub import ROCAT, SEPC
from gpusub.backends import open_matrix
from gpusub.backends.cuda import launching, readiness
from gpusub.backends.cuda.memory import free_bytes
from gpusub.backends.selfcheck import agrees
from gpusub.datasets import make_cash, make_rocat
from tests.cases import CASES, assert_same_clusters, planted
from tests.emulator import EmulatorError
from tests.nodevice.driver import TOTAL_BYTES, state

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
    assert large["host waits"] <= min(1.5 * small["host waits"], 200)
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


def test_free_memory_under_rmm_is_what_its_allocator_grants(cupy):
    pool = cupy.cuda.MemoryPool()

    def like_rmm(size):
        if size > 40 << 20:
            raise MemoryError("std::bad_alloc: out_of_memory")
        return pool.malloc(size)

    with cupy.cuda.using_allocator(like_rmm):
        assert 20 << 20 < free_bytes() <= 40 << 20
        with pytest.raises(MemoryError, match="The GPU has too little"):
            open_matrix(np.zeros((1 << 20, 8)), "cuda")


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


class Tensor:
    """What we use of a PyTorch tensor on a GPU."""

    def __init__(self, array, requires_grad=True):
        self.array, self.requires_grad = array, requires_grad

    def detach(self):
        return Tensor(self.array, requires_grad=False)

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, **keywords):
        assert not self.requires_grad
        return self.array.__dlpack__(**keywords)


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


def test_the_benchmark_reports_each_kernel_of_a_fit(cupy):
    bench, (model, X) = Bench(quick=True), job("SUBCLU", 200)
    with bench.workload("gpu"):
        on_device(bench, "fit", model, cupy.asarray(X))
    assert "fit: link_cores, of the bandwidth" in [row.figure for row in bench.results.figures]
