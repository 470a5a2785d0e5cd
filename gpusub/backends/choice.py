"""Which back end runs a job."""

from contextlib import AbstractContextManager, nullcontext
from numbers import Integral

from array_api_compat import is_numpy_array
from joblib import cpu_count

from gpusub._types import Array
from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.table import CudaTable
from gpusub.backends.portable.table import Table
from gpusub.backends.portable.transfer import to_host

BACKENDS = ("auto", "cuda", "cpu", "portable")
# Importing CuPy and starting its context take about a second, and PCIe moves several GB in one.
_GPU_START_SECONDS = 2.0
_GPU_BYTES_PER_SECOND = 3e9


def open_table(values: Array, backend: str, n_jobs: int | None = None, work: float = 0.0) -> Table:
    """Put a float matrix on a back end. ``work`` is roughly the job's seconds on one CPU core."""
    if not isinstance(backend, str) or backend not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}, not {backend!r}.")
    threads = thread_count(n_jobs)
    if backend == "auto":
        backend = _choose(values, work / threads)
    if backend == "cuda":
        return CudaTable(values)
    if backend == "cpu":
        from gpusub.backends.cpu.table import CpuTable

        return CpuTable(to_host(values), threads)
    return Table(values)


def device_of(values: Array) -> AbstractContextManager[object]:
    """The context for work on an array that is not in a table yet."""
    return runtime.on_device(values.device) if runtime.holds(values) else nullcontext()


def _choose(values: Array, cpu_seconds: float) -> str:
    if runtime.holds(values):
        return "cuda"
    if not is_numpy_array(values):
        return "portable"
    gains = cpu_seconds > _GPU_START_SECONDS + values.nbytes / _GPU_BYTES_PER_SECOND
    # The index and temporaries can take as much again as the table.
    return "cuda" if gains and runtime.has_room(2 * values.nbytes) else "cpu"


def thread_count(n_jobs: int | None) -> int:
    """``n_jobs`` as a number of threads: None and -1 are all cores, -2 is all but one."""
    if n_jobs is None:
        return cpu_count()
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of threads, or None for all, not {n_jobs!r}.")
    return min(n_jobs, cpu_count()) if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs)
