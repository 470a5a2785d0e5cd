"""Which back end runs a job."""

from numbers import Integral

from array_api_compat import is_numpy_array
from joblib import cpu_count

from gpusub._types import Array
from gpusub.backends.portable.table import Table
from gpusub.backends.portable.transfer import to_host

BACKENDS = ("auto", "cpu", "portable")


def open_table(values: Array, backend: str, n_jobs: int | None = None, work: float = 0.0) -> Table:
    """Put a float matrix on a back end. ``work`` is the job's cost for each cell."""
    if not isinstance(backend, str) or backend not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}, not {backend!r}.")
    threads = thread_count(n_jobs)
    if backend == "auto":
        backend = "cpu" if is_numpy_array(values) else "portable"
    if backend == "cpu":
        from gpusub.backends.cpu.table import CpuTable

        return CpuTable(to_host(values), threads)
    return Table(values)


def thread_count(n_jobs: int | None) -> int:
    """``n_jobs`` as a number of threads: None and -1 are all cores, -2 is all but one."""
    if n_jobs is None:
        return cpu_count()
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of threads, or None for all, not {n_jobs!r}.")
    return min(n_jobs, cpu_count()) if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs)
