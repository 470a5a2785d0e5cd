"""What ``backend="auto"`` chooses, and that the kernels are what runs then."""

import inspect
import pickle
import sys
import threading
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
from sklearn.base import clone

from gpusub import CASH, SEPC, SUBCLU
from gpusub.backends import Cost, Matrix, open_matrix
from gpusub.backends.choice import streaming_plan
from gpusub.backends.cuda import advice, launching, readiness
from gpusub.backends.errors import GpuError, GpuMemoryError
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.selfcheck import CHECKS, agrees
from gpusub.tables.dask.executor import BlockOptions, _HeldBlock
from tests.cases import CASES, assert_same_clusters


@pytest.fixture(autouse=True)
def nothing_said_yet(monkeypatch):
    monkeypatch.setattr(readiness, "_said", set())


# Multiprocessors, the clock in kHz and the ratio of float32 to float64, from NVIDIA's data sheets.
L4, A100, WEAK = (58, 2.04e6, 64), (108, 1.41e6, 2), (2, 1e6, 64)
ATTRIBUTES = "MultiProcessorCount", "ClockRate", "SingleToDoublePrecisionPerfRatio"


@pytest.mark.parametrize("cores", [2, 16, 64])
@pytest.mark.parametrize(
    ("model", "shape", "card", "has_started", "expected"),
    [
        (SEPC(), (1_000_000, 50), L4, True, "cuda"),
        (SEPC(), (1_000_000, 50), L4, False, "cpu"),
        (SEPC(), (20_000_000, 50), L4, False, "cuda"),
        (SEPC(), (5000, 20), A100, True, "cpu"),
        (CASH(), (5_000_000, 3), A100, True, "cuda"),
        (CASH(), (5_000_000, 3), WEAK, True, "cpu"),
        (CASH(min_size=100), (5_000_000, 3), L4, False, "cuda"),
        (CASH(), (100_000, 3), A100, True, "cpu"),
        (SEPC(width=10, alpha=0.01, min_dims=20, refine=False), (200_000, 200), L4, False, "cuda"),
        (SEPC(width=10, min_dims=20, refine=False), (1_000_000, 200), L4, False, "cpu"),
        (CASH(min_size=75_000, tolerance=0.003, refine=False), (10**6, 5), L4, False, "cuda"),
        (CASH(refine=False), (1_000_000, 3), L4, False, "cpu"),
        (SUBCLU(), (1000, 10), L4, True, "cpu"),
        (SUBCLU(), (20_000, 50), L4, False, "cuda"),
        (SUBCLU(), (1_000_000, 10), A100, True, "cpu"),
    ],
)
def test_auto_takes_a_fit_to_the_gpu_where_that_pays(
    emulator, cores, model, shape, card, has_started, expected
):
    with (
        emulator() as gpu,
        mock.patch("gpusub.backends.choice.cpu_count", return_value=cores),
        mock.patch.object(launching, "has_compiled", return_value=has_started),
    ):
        gpu.attributes = dict(zip(ATTRIBUTES, card, strict=True))
        plan = streaming_plan(4 * np.prod(shape), "auto", None, model._cost(*shape), fits=True)
    assert plan == (expected, None)


@pytest.mark.parametrize(
    ("n_rows", "card", "expected"),
    [(100, L4, "cuda"), (50_000, L4, "cuda"), (50_000, WEAK, "cpu"), (300_000, A100, "cpu")],
)
def test_subclu_leaves_the_device_where_all_pairs_cost_more_than_a_tree(
    emulator, n_rows, card, expected
):
    with emulator() as gpu, mock.patch("gpusub.backends.choice.cpu_count", return_value=8):
        gpu.attributes = dict(zip(ATTRIBUTES, card, strict=True))
        there = gpu.put(np.zeros((n_rows, 10), np.float32))
        assert open_matrix(there, "auto", None, SUBCLU()._cost(n_rows, 10)).name == expected
        assert open_matrix(there, "cuda", None, SUBCLU()._cost(n_rows, 10)).name == "cuda"


def test_subclu_on_a_slow_device_fits_and_predicts_on_the_cpu_and_returns_labels_there(emulator):
    model, X = CASES["SUBCLU"]
    expected = clone(model).fit(X)
    with emulator() as gpu:
        gpu.attributes = dict(zip(ATTRIBUTES, (1, 1, 64), strict=True))
        assert readiness.is_usable()
        gpu.ledger.clear()
        fitted = clone(model).fit(there := gpu.put(X))
        labels = fitted.predict(there)
        assert (fitted.backend_, gpu.ledger["kernel launches"]) == ("cpu", 0)
        assert fitted.labels_.device == labels.device == there.device
        assert (to_host(labels) == expected.predict(X)).all()
    assert_same_clusters(fitted, expected)


def test_the_source_of_an_upload_is_kept_as_it_was_until_its_copy_has_ended(emulator):
    with emulator() as gpu:
        event, sources, real = SimpleNamespace(done=False), [], gpu.set
        gpu.stream.record, gpu.stream.synchronize = lambda: event, mock.Mock()
        gpu.set = lambda array, host: sources.append(weakref.ref(host)) or real(array, host)
        launching.upload(host := np.arange(5))
        host[:] = 0
        assert sources[0]().tolist() == list(range(5))
        event.done = True
        launching.upload(np.zeros(1 << 20))
        assert (sources[0](), gpu.stream.synchronize.call_count) == (None, 1)


def test_a_gpus_failure_comes_back_from_a_worker_as_what_it_is():
    from tblib import pickling_support

    for kind in (GpuError, GpuMemoryError):
        pickling_support.install(error := kind("full"))
        assert type(pickle.loads(pickle.dumps(error))) is kind


def test_when_the_workers_gpus_fail_auto_starts_again_on_their_cpus(client):
    def break_gpu():
        from gpusub.backends import choice

        def full(values):
            raise GpuMemoryError("The GPU is full.")

        choice.kept = choice._choose, choice.CudaMatrix
        choice._choose, choice.CudaMatrix = lambda *_: "cuda", full

    def mend_gpu():
        from gpusub.backends import choice

        choice._choose, choice.CudaMatrix = choice.kept

    (model, X), parts = CASES["CASH"], da.from_array(CASES["CASH"][1], chunks=(100, -1))
    expected = clone(model).fit(X)
    client.run(break_gpu)
    try:
        with pytest.warns(UserWarning, match="Running on the CPU.*full"):
            fitted = clone(model).fit(parts)
        assert_same_clusters(fitted, expected)
        lazy = fitted.predict(parts)
        assert (lazy.compute() == expected.labels_).all()
    finally:
        client.run(mend_gpu)


def test_a_gpu_too_old_for_this_cupy_is_named_with_the_extra_that_suits_it(emulator, monkeypatch):
    monkeypatch.setattr(readiness.runtime, "is_installed", lambda: True)
    with emulator(), mock.patch.object(readiness.runtime.library().cuda, "Device") as device:
        device.return_value.compute_capability = "70"
        with pytest.raises(RuntimeError, match=r"has 7\.0.*\[cuda12\]"):
            SEPC(backend="cuda").fit(np.eye(3))
        with warnings.catch_warnings(record=True, action="always") as said:
            assert {open_matrix(np.eye(3), "auto", 1, Cost(1e9)).name for _ in range(3)} == {"cpu"}
    assert ["[cuda12]" in str(each.message) for each in said] == [True]


def test_a_compiler_that_fails_sends_auto_to_the_cpu(emulator):
    refusal = type("CompileException", (Exception,), {"__module__": "cupy.cuda.compiler"})
    model, X = CASES["SEPC"]
    with emulator(edit=mock.Mock(side_effect=refusal("invalid value for --gpu-architecture"))):
        with pytest.warns(UserWarning, match=r"Running on the CPU.*gpu-architecture"):
            assert open_matrix(X, "auto", 1, Cost(1e9)).name == "cpu"
        with pytest.raises(RuntimeError, match="gpusub doctor"):
            clone(model).set_params(backend="cuda").fit(X)


def test_threads_that_first_ask_for_the_gpu_at_once_all_get_the_answer_of_one_probe(emulator):
    all_have_asked = threading.Barrier(4, timeout=120)
    lock, probe = threading.Lock(), mock.Mock(wraps=readiness.holds)
    # No thread gets the lock, and so none probes, until all four wait for it.
    gate = mock.MagicMock()
    gate.__enter__ = lambda _: (all_have_asked.wait(), lock.acquire())
    gate.__exit__ = lambda *_: lock.release()
    with (
        emulator(),
        mock.patch.multiple(readiness, _probing=gate, holds=probe),
        ThreadPoolExecutor(4) as pool,
    ):
        answers = list(pool.map(lambda _: readiness.is_usable(), range(4)))
    assert (answers, probe.call_count) == ([True] * 4, 1)


def cupy_error(message):
    return type("CUDARuntimeError", (RuntimeError,), {"__module__": "cupy_backends"})(message)


@pytest.mark.parametrize(
    ("error", "is_final"),
    [
        (MemoryError("Out of memory allocating 512 bytes (allocated so far: 0 bytes)."), False),
        (MemoryError("std::bad_alloc: out_of_memory: CUDA error"), False),
        (cupy_error("cudaErrorMemoryAllocation: out of memory"), False),
        (cupy_error("cudaErrorNoKernelImageForDevice: no kernel image is available"), True),
    ],
    ids=["CuPy's pool", "RMM", "no room for a context", "a wrong build"],
)
def test_the_gpu_is_tried_again_after_a_lack_of_memory_but_not_after_a_fault(
    emulator, error, is_final
):
    with emulator():
        with (
            mock.patch.object(readiness, "upload", side_effect=error),
            pytest.warns(UserWarning, match="Running on the CPU"),
        ):
            assert not readiness.is_usable()
        assert readiness.is_usable() != is_final


def test_an_interrupt_of_the_probe_is_no_verdict(emulator):
    with emulator():
        with (
            mock.patch.object(readiness, "upload", side_effect=KeyboardInterrupt),
            pytest.raises(KeyboardInterrupt),
        ):
            readiness.is_usable()
        assert readiness.is_usable()


@pytest.mark.parametrize(
    ("lines", "extra"),
    [
        ("7.0, 580.65.06\n", "cuda12"),
        ("8.0, 535.104.05\n", "cuda12"),
        ("9.0, 580.65.06\n6.1, 580.65.06\n", "cuda12"),
        ("7.5, 580.65.06\n", "cuda13"),
        ("12.0, 590.1\n", "cuda13"),
    ],
)
def test_the_advice_goes_by_the_oldest_gpu_and_the_driver(lines, extra):
    with mock.patch("subprocess.check_output", return_value=lines):
        assert advice.machine_extra() == extra
        assert f'pip install ".[{extra}]" in' in advice.how_to_install()


@pytest.mark.parametrize(
    ("name", "kernel"), [("SEPC", "claim_rows"), ("CASH", "shape_neighbourhoods")]
)
def test_with_partitions_on_a_gpu_the_search_runs_there_too(emulator, name, kernel):
    model, X = CASES[name]
    with emulator() as gpu, mock.patch.object(launching, "queue", wraps=launching.queue) as queue:
        parts = da.from_array(X, chunks=(100, -1)).map_blocks(gpu.put, meta=X[:0])
        with dask.config.set(scheduler="synchronous"):
            fitted = clone(model).fit(parts)
    assert fitted.backend_ == "cuda"
    assert kernel in {call.args[1] for call in queue.call_args_list}
    assert_same_clusters(fitted, clone(model).fit(X))


def test_dask_cuda_can_tell_and_size_a_partition_on_a_gpu():
    """It looks for ``__cuda_array_interface__``, and asks ``dask.sizeof``."""
    from dask.sizeof import sizeof

    options, host = (
        BlockOptions(np.float32, None, "auto", None, None),
        np.ones((1000, 5), np.float32),
    )
    there = mock.Mock(shape=host.shape, __cuda_array_interface__={"version": 3})
    assert hasattr(_HeldBlock(there, options), "__cuda_array_interface__")
    assert not hasattr(_HeldBlock(host, options), "__cuda_array_interface__")
    assert sizeof(_HeldBlock(there, options)) == pytest.approx(host.nbytes, rel=0.01)


def test_no_batch_has_more_blocks_than_a_grid(emulator):
    with emulator(), mock.patch.object(launching, "_MOST_BLOCKS", 7):
        with mock.patch.object(launching, "queue", wraps=launching.queue) as queue:
            assert agrees("CASH cells", "cuda", "float32")
        assert max(call.args[2] for call in queue.call_args_list) <= 7


def test_the_doctor_calls_every_operation_and_launches_every_kernel(emulator):
    called = set()
    with emulator(), mock.patch.object(launching, "queue", wraps=launching.queue) as queue:
        sys.setprofile(lambda frame, *_: called.add(frame.f_code))
        try:
            assert all(agrees(check, "cuda", "float32") for check in CHECKS)
        finally:
            sys.setprofile(None)
    assert {call.args[1] for call in queue.call_args_list} == set(launching._FILES)
    modules = [m for name, m in sys.modules.items() if name.startswith("gpusub.backends.cuda.")]
    owners = {Matrix} | {c for m in modules for n, c in vars(m).items() if n.startswith("Cuda")}
    operations = [
        each for owner in owners for each in vars(owner).values() if inspect.isfunction(each)
    ]
    assert [each.__qualname__ for each in operations if each.__code__ not in called] == []
