"""What ``backend="auto"`` chooses, and that the kernels are what runs then."""

import inspect
import sys
import warnings
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
from sklearn.base import clone

from gpusub import CASH, SEPC
from gpusub.backends import Matrix, open_matrix
from gpusub.backends.choice import streaming_plan
from gpusub.backends.cuda import advice, launching, readiness
from gpusub.backends.selfcheck import CHECKS, agrees
from gpusub.tables.dask.executor import BlockOptions, _HeldBlock
from tests.cases import CASES, assert_same_clusters


@pytest.fixture(autouse=True)
def nothing_said_yet(monkeypatch):
    monkeypatch.setattr(readiness, "_said", set())


@pytest.mark.parametrize("cores", [1, 2, 64])
@pytest.mark.parametrize(
    ("model", "shape", "expected"),
    [
        (SEPC(), (1_000_000, 50), "cuda"),
        (CASH(), (5_000_000, 3), "cuda"),
        (SEPC(), (5000, 20), "cpu"),
        (CASH(), (100_000, 3), "cpu"),
    ],
)
def test_auto_takes_large_default_fits_to_the_gpu(emulator, cores, model, shape, expected):
    with emulator(), mock.patch("gpusub.backends.choice.cpu_count", return_value=cores):
        plan = streaming_plan(4 * np.prod(shape), "auto", None, model._cost(*shape), fits=True)
    assert plan == (expected, None)


def test_a_gpu_too_old_for_this_cupy_is_named_with_the_extra_that_suits_it(emulator, monkeypatch):
    monkeypatch.setattr(readiness.runtime, "is_installed", lambda: True)
    with emulator(), mock.patch.object(readiness.runtime.library().cuda, "Device") as device:
        device.return_value.compute_capability = "70"
        with pytest.raises(RuntimeError, match=r"has 7\.0.*\[cuda12\]"):
            SEPC(backend="cuda").fit(np.eye(3))
        with warnings.catch_warnings(record=True, action="always") as said:
            assert {open_matrix(np.eye(3), "auto", 1, 1e9).name for _ in range(3)} == {"cpu"}
    assert ["[cuda12]" in str(each.message) for each in said] == [True]


def test_a_compiler_that_fails_sends_auto_to_the_cpu(emulator):
    refusal = type("CompileException", (Exception,), {"__module__": "cupy.cuda.compiler"})
    model, X = CASES["SEPC"]
    with emulator(edit=mock.Mock(side_effect=refusal("invalid value for --gpu-architecture"))):
        with pytest.warns(UserWarning, match=r"Running on the CPU.*gpu-architecture"):
            assert open_matrix(X, "auto", 1, 1e9).name == "cpu"
        with pytest.raises(RuntimeError, match="gpusub doctor"):
            clone(model).set_params(backend="cuda").fit(X)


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


@pytest.mark.parametrize(("name", "kernel"), [("SEPC", "claim_rows"), ("CASH", "count_flags")])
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
