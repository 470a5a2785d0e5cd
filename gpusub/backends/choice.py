"""The choice of a back end by estimated cost, and the fallback from the GPU to the CPU."""

import math
from collections.abc import Callable
from functools import cache, wraps
from numbers import Integral
from typing import Any, NamedTuple, TypeVar, cast

from array_api_compat import is_numpy_array
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from gpusub.backends.cuda import categories as cuda_categories
from gpusub.backends.cuda import launching, readiness, runtime
from gpusub.backends.cuda.matrix import CudaMatrix
from gpusub.backends.cuda.memory import free_bytes
from gpusub.backends.errors import GpuFailure
from gpusub.backends.foreign import device_of
from gpusub.backends.portable.categories import Factorized, factorize
from gpusub.backends.portable.matrix import Matrix
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array

Method = TypeVar("Method", bound=Callable[..., Any])

BACKENDS = ("auto", "cuda", "cpu", "portable")
# The cost model of "auto". These are assumptions, which docs/gpu.md explains; none was measured.
_GPU_FIXED_SECONDS = 0.2
_GPU_START_SECONDS = 3  # in a new process, for CuPy, the context and the compiler
_GPU_BYTES_PER_SECOND = 6e9
_USEFUL_THREADS = 4
_COPIES = 2  # The index and temporaries can take as much again as the table.
_LEAST_GPU_BYTES = 256 << 20


class Cost(NamedTuple):
    """The estimated cost of a job's kernels, from which ``"auto"`` chooses a back end."""

    seconds: float = 0.0  # of one core
    passes: int = 1  # over the table
    doubles: float = 0.0  # operations in float64, at which most GPUs are slow
    singles: float = 0.0  # operations in float32, where a GPU does many more than the CPU

    def gains(self, n_jobs: int | None, n_bytes: int, *, is_there: bool = False) -> bool:
        """Return whether a GPU would be faster, if moving the table means copying ``n_bytes``.

        The cost of the move counts against the GPU, or against the CPU if the table ``is_there``.
        """
        move = _GPU_FIXED_SECONDS + n_bytes / _GPU_BYTES_PER_SECOND
        seconds = self.seconds / min(thread_count(n_jobs), _USEFUL_THREADS)
        seconds += move if is_there else -move - _GPU_START_SECONDS * (not launching.has_compiled())
        return seconds > 0 and seconds > readiness.seconds_for(self.singles, self.doubles)


def open_matrix(
    values: Array, backend: str, n_jobs: int | None = None, cost: Cost | None = None
) -> Matrix:
    """Return ``values`` as a back end's ``Matrix``. ``"auto"`` chooses by the job's ``cost``."""
    check_backend(backend)
    threads = thread_count(n_jobs)
    if backend == "auto":
        backend = _choose(values, cost or Cost(), n_jobs)
    if backend == "cuda":
        return CudaMatrix(values)
    if backend == "cpu":
        from gpusub.backends.cpu.matrix import CpuMatrix

        return CpuMatrix(to_host(values), threads)
    return Matrix(values)


def factorize_columns(values: Array, backend: str) -> list[Factorized]:
    """Encode each column's distinct values as integers, on the array's device if it is usable."""
    if backend != "portable" and runtime.holds(values):
        with device_of(values):
            if backend == "cuda" or (backend == "auto" and readiness.is_usable()):
                return cuda_categories.factorize_columns(values)
        values = to_host(values)
    with device_of(values):
        return [factorize(values[:, j]) for j in range(values.shape[1])]


def falling_back(method: Method) -> Method:
    """Make an estimator's method start again on the CPU if ``"auto"`` chose a GPU that fails.

    A call that raises, or is interrupted, leaves the estimator's attributes as they were. So a
    method must assign its attributes anew, and change none in place.
    """

    @wraps(method)
    def careful(model: Any, *arguments: Any, **keywords: Any) -> Any:
        before = vars(model).copy()
        try:
            return method(model, *arguments, **keywords)
        except BaseException as error:
            model.__dict__ = before
            if not isinstance(error, GpuFailure) or for_workers(model.backend) != "auto":
                raise
            readiness.warn_once(error)
        with readiness.without_gpu():
            return careful(model, *arguments, **keywords)

    return cast(Method, careful)


def for_workers(backend: str) -> str:
    """Return the back end to ask Dask's workers for: ``"cpu"`` during a fallback of ``"auto"``."""
    return "cpu" if backend == "auto" and readiness.is_barred() else backend


def check_backend(backend: object) -> None:
    """Raise a ``ValueError`` unless ``backend`` is the name of a back end."""
    if not isinstance(backend, str) or backend not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}, not {backend!r}.")


def streaming_plan(
    n_bytes: int, backend: str, n_jobs: int | None, cost: Cost, *, fits: bool
) -> tuple[str, float | None]:
    """Return the back end for a host table, and the largest size of a block in bytes.

    ``fits`` says whether the table fits in memory. The size is None if it is to be taken whole.
    """
    check_backend(backend)
    if backend == "auto":
        whole = fits and cost.gains(n_jobs, n_bytes) and readiness.has_room(_COPIES * n_bytes)
        streams = cost.gains(n_jobs, cost.passes * n_bytes) and readiness.has_room(_LEAST_GPU_BYTES)
        backend = "cuda" if whole or streams else "cpu"
    if backend != "cuda":
        return backend, None if fits else math.inf
    runtime.require_gpu()
    with runtime.on_device(None):
        free = free_bytes()
    return backend, None if fits and free > _COPIES * n_bytes else free // 8


def stays_on_device(table: Matrix, source: Array) -> bool:
    """Return whether a block that was copied to a GPU can stay there beside the next one."""
    copied = table.name == "cuda" and is_numpy_array(source)
    return not copied or readiness.has_room(2 * _COPIES * source.nbytes)


def one_blas_thread() -> Any:
    """Return a context that limits BLAS to one thread.

    The host's matrices are small, and idle BLAS threads spin on the cores that kernels need.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _choose(values: Array, cost: Cost, n_jobs: int | None) -> str:
    if runtime.holds(values):
        with device_of(values):
            return "cuda" if cost.gains(n_jobs, 8 * values.size, is_there=True) else "cpu"
    if not is_numpy_array(values):
        return "cuda" if runtime.is_on_gpu(values) and readiness.is_usable() else "portable"
    gains = cost.gains(n_jobs, values.nbytes)
    return "cuda" if gains and readiness.has_room(_COPIES * values.nbytes) else "cpu"


def thread_count(n_jobs: int | None) -> int:
    """Return ``n_jobs`` as a number of threads: None and -1 are all cores, -2 is all but one."""
    if n_jobs is None:
        return cpu_count()
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of threads, or None for all, not {n_jobs!r}.")
    return min(n_jobs, cpu_count()) if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs)
