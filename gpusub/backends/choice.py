"""Which back end runs a job."""

import math
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from numbers import Integral
from typing import Any

from array_api_compat import is_numpy_array
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from gpusub._types import Array
from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.table import CudaTable
from gpusub.backends.portable.table import Table
from gpusub.backends.portable.transfer import to_host

BACKENDS = ("auto", "cuda", "cpu", "portable")
# Importing CuPy and starting its context take about a second, and PCIe moves several GB in one.
_GPU_START_SECONDS = 2.0
_GPU_BYTES_PER_SECOND = 3e9
_COPIES = 2  # The index and temporaries can take as much again as the table.
_PASSES = 50  # A streamed table crosses to the device about this often: ten times for a cluster.
_LEAST_GPU_BYTES = 256 << 20


def open_table(values: Array, backend: str, n_jobs: int | None = None, work: float = 0.0) -> Table:
    """Put a float matrix on a back end. ``work`` is roughly the job's seconds on one CPU core."""
    check_backend(backend)
    threads = thread_count(n_jobs)
    if backend == "auto":
        backend = _choose(values, work / threads)
    if backend == "cuda":
        return CudaTable(values)
    if backend == "cpu":
        from gpusub.backends.cpu.table import CpuTable

        return CpuTable(to_host(values), threads)
    return Table(values)


def check_backend(backend: object) -> None:
    """Refuse a name that is no back end's."""
    if not isinstance(backend, str) or backend not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}, not {backend!r}.")


def streaming_plan(
    n_bytes: int, backend: str, n_jobs: int | None, work: float, *, fits: bool
) -> tuple[str, float | None]:
    """The back end for a host table that ``fits`` in memory or not, and its largest block.

    That is None if the table is to be taken whole.
    """
    check_backend(backend)
    if backend == "auto":
        seconds = work / thread_count(n_jobs)
        whole = fits and _gains(seconds, n_bytes) and runtime.has_room(_COPIES * n_bytes)
        streams = _gains(seconds, _PASSES * n_bytes) and runtime.has_room(_LEAST_GPU_BYTES)
        backend = "cuda" if whole or streams else "cpu"
    if backend != "cuda":
        return backend, None if fits else math.inf
    runtime.require_gpu()
    free = runtime.free_bytes()
    return backend, None if fits and free > _COPIES * n_bytes else free // 8


def stays_on_device(table: Table, source: Array) -> bool:
    """Whether there is room to keep a table that was copied to a GPU, beside the next one."""
    copied = table.name == "cuda" and is_numpy_array(source)
    return not copied or runtime.has_room(2 * _COPIES * source.nbytes)


def device_of(values: Array) -> AbstractContextManager[object]:
    """The context for work on an array that is not in a table yet."""
    return runtime.on_device(values.device) if runtime.holds(values) else nullcontext()


def one_blas_thread() -> Any:
    """The host's matrices are small, and idle BLAS threads spin on the cores that kernels need."""
    return _thread_pools().limit(limits=1, user_api="blas")


def one_openmp_thread() -> Any:
    """For scikit-learn's routines, whose sums depend on the number of threads."""
    return _thread_pools().limit(limits=1, user_api="openmp")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _choose(values: Array, cpu_seconds: float) -> str:
    if runtime.holds(values):
        return "cuda"
    if not is_numpy_array(values):
        return "portable"
    gains = _gains(cpu_seconds, values.nbytes)
    return "cuda" if gains and runtime.has_room(_COPIES * values.nbytes) else "cpu"


def _gains(cpu_seconds: float, n_bytes: int) -> bool:
    return cpu_seconds > _GPU_START_SECONDS + n_bytes / _GPU_BYTES_PER_SECOND


def thread_count(n_jobs: int | None) -> int:
    """``n_jobs`` as a number of threads: None and -1 are all cores, -2 is all but one."""
    if n_jobs is None:
        return cpu_count()
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of threads, or None for all, not {n_jobs!r}.")
    return min(n_jobs, cpu_count()) if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs)
