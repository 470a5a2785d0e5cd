"""Proof 1, and the half of proof 3 that needs the real CuPy. Neither needs a GPU."""

import ctypes
import inspect
import operator
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

from benchmarks.harness.timing import once
from gpusub.backends.cuda import launching
from gpusub.backends.cuda.runtime import describe_devices
from tests.cases import CASES
from tests.conftest import lacking

pytestmark = pytest.mark.nvrtc


@pytest.fixture
def installed():
    try:
        import cupy
    except ImportError:
        lacking("CuPy and NVRTC are not installed; run make test-cuda")
    return cupy


@pytest.fixture(scope="module")
def nvrtc12():
    """CUDA 12's compiler, which cannot share a CuPy with 13's."""
    found = sorted(Path(sys.prefix).glob("cuda12/nvidia/cuda_nvrtc/lib/libnvrtc*.so.12*"))
    if not found:
        lacking("NVRTC 12 is not installed; run make test-cuda")
    return {path.name: ctypes.CDLL(path) for path in found}["libnvrtc.so.12"]


def options_for(arch):
    added_by_cupy = ["-ftz=true", f"-arch=sm_{arch}", "--device-as-default-execution-space"]
    # A cached result would come with no report from ptxas.
    return [*launching.OPTIONS, *added_by_cupy, "--ptxas-options=-v", "--no-cache"]


def findings(log, names):
    """Warnings, spills and too much shared memory."""
    assert log.count("Compiling entry function") == len(names) <= log.count("spill stores")
    found = re.findall(r".*warning.*|[1-9]\d* bytes (?:spill|stack frame).*", log)
    return found + [size for size in re.findall(r"(\d+) bytes smem", log) if int(size) > 48 << 10]


def problems(cupy, code, names, arch):
    """From compiling as CuPy would."""
    nvrtc = cupy.cuda.nvrtc
    program = nvrtc.createProgram(code, "kernel.cu", [], [])
    for name in names:
        nvrtc.addNameExpression(program, name)
    try:
        nvrtc.compileProgram(program, options_for(arch))
    except nvrtc.NVRTCError:
        return [nvrtc.getProgramLog(program)]
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    return findings(nvrtc.getProgramLog(program), names)


@pytest.mark.parametrize("arch", [75, 80, 90, 100, 120])
@pytest.mark.parametrize("file", launching.KERNELS)
def test_every_instantiation_compiles_cleanly(installed, file, arch):
    assert problems(installed, launching.source(file), launching.instantiations(file), arch) == []


@pytest.mark.parametrize("arch", [60, 70])
@pytest.mark.parametrize("file", launching.KERNELS)
def test_cuda_12_compiles_them_for_the_gpus_that_13_has_dropped(nvrtc12, file, arch):
    program, size, names = ctypes.c_void_p(), ctypes.c_size_t(), launching.instantiations(file)
    code = launching.source(file).encode()
    nvrtc12.nvrtcCreateProgram(ctypes.byref(program), code, b"kernel.cu", 0, None, None)
    for name in names:
        nvrtc12.nvrtcAddNameExpression(program, name.encode())
    options = [each.encode() for each in options_for(arch)]
    given = (ctypes.c_char_p * len(options))(*options)
    status = nvrtc12.nvrtcCompileProgram(program, len(options), given)
    nvrtc12.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    nvrtc12.nvrtcGetProgramLog(program, log := ctypes.create_string_buffer(size.value))
    assert status == 0, log.value.decode()
    # It warns that a later CUDA will drop these GPUs.
    assert [each for each in findings(log.value.decode(), names) if "deprecated" not in each] == []


SPILLS = """float a[96];
    _Pragma("unroll") for (int i = 0; i < 96; ++i) a[i] = x[i * 1024 + threadIdx.x];
    __syncthreads();
    _Pragma("unroll") for (int i = 0; i < 96; ++i) x[threadIdx.x * 96 + i] = a[95 - i];"""


@pytest.mark.parametrize(
    ("body", "finding"), [("int unused;", "warning"), ("x = y;", "error"), (SPILLS, "spill")]
)
def test_a_planted_fault_fails_to_compile_cleanly(installed, body, finding):
    code = f"__global__ void __launch_bounds__(1024) faulty(float* x) {{ {body} }}"
    assert finding in " ".join(problems(installed, code, ["faulty"], 80))


def accepts(function, n_positional, keywords):
    """Whether a call binds. Some compiled code gives its signature only in their docstring."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        header = function.__doc__.splitlines()[0]
        return header.count(",") + 1 >= n_positional and all(f" {k}=" in header for k in keywords)
    try:
        signature.bind(*[None] * n_positional, **dict.fromkeys(keywords))
    except TypeError:
        return False
    return True


def unknown_calls(cupy, calls):
    from array_api_compat import cupy as xp

    unknown = []
    for name, n_positional, keywords in calls:
        owner, path = (xp, name[3:]) if name.startswith("xp.") else (cupy, name)
        is_method = re.search(r"\b([A-Z]\w+|ndarray)\.", name) is not None
        try:
            function = operator.attrgetter(path)(owner)
        except AttributeError:
            unknown.append(name)
            continue
        is_ufunc = (
            isinstance(function, cupy.ufunc) and n_positional == function.nin and not keywords
        )
        if not is_ufunc and not accepts(function, n_positional + is_method, keywords):
            unknown.append(name)
    return unknown


def test_each_call_that_we_make_exists_in_cupy(installed, emulator):
    with emulator() as gpu:
        once(describe_devices, "cuda")  # as the benchmark waits for the device
        for model, X in CASES.values():
            clone(model).set_params(backend="cuda").fit(X).predict(gpu.put(np.asfortranarray(X)))
    assert {"RawModule", "cuda.runtime.memGetInfo", "xp.take"} <= {name for name, *_ in gpu.calls}
    assert unknown_calls(installed, gpu.calls) == []
    assert issubclass(installed.cuda.memory.OutOfMemoryError, MemoryError)
    assert {"attributes", "__enter__"} <= set(dir(installed.cuda.Device))
    assert {"get", "device"} <= set(dir(installed.ndarray))


def test_a_planted_call_is_not_found_in_cupy(installed):
    calls = [
        ("cuda.runtime.freeMemory", 0, ()),
        ("zeros", 1, ("where",)),
        ("RawModule", 0, ("names",)),
    ]
    assert len(unknown_calls(installed, calls)) == 3


def test_cupy_without_a_gpu_is_a_clear_error_and_auto_runs_on_the_cpu(installed):
    script = """if True:
        import os; os.environ["CUDA_VISIBLE_DEVICES"] = ""
        import numpy, gpusub
        from gpusub.backends import Cost, open_matrix
        assert open_matrix(numpy.eye(3), "auto", 1, Cost(1e9)).name == "cpu"
        gpusub.SEPC(backend="cuda").fit(numpy.eye(3))
    """
    errors = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert re.search("NoGpuError: CuPy is installed, but .*NVIDIA driver", errors), errors
