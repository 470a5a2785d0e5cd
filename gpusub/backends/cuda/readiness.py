"""The test of whether ``backend="auto"`` may use the GPU, and the warning when it may not."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import Any

import numpy as np

from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.launching import upload
from gpusub.backends.cuda.memory import free_bytes
from gpusub.backends.cuda.placing import holds
from gpusub.backends.errors import GpuError, GpuFailure, NoGpuError
from gpusub.backends.types import Box

_LANES = 128  # of float32 in a multiprocessor; 64 in some, which the estimate can bear
_USUAL_KILOHERTZ, _WORST_RATIO = 1.5e6, 64  # for a driver that does not say
_barred = ContextVar("barred", default=False)
_verdicts: dict[tuple[Any, int], bool] = {}  # by CuPy and device
_probing = Lock()
_said: set[str] = set()


def is_usable() -> bool:
    """Return whether the current GPU compiles and runs a kernel.

    One thread tries it, and the answer is kept. After a lack of memory, the next call tries again.
    """
    if is_barred():
        return False
    try:
        cupy = runtime.require_gpu()
        key = cupy, cupy.cuda.runtime.getDevice()
        with _probing:
            if key not in _verdicts:
                try:
                    with runtime.on_device(None):
                        one = np.ones(1, np.float32)
                        holds(upload(one[None]), np.float32, Box(np.zeros(1, np.int64), one, one))
                except GpuError:
                    _verdicts[key] = False
                    raise
                _verdicts[key] = True
        return _verdicts[key]
    except (GpuFailure, RuntimeError) as error:
        # Without CuPy, no GPU was expected.
        if runtime.is_installed() or not isinstance(error, NoGpuError):
            warn_once(error)
    return False


def is_barred() -> bool:
    """Return whether a job is being run again on the CPU after a failure of the GPU."""
    return _barred.get()


def seconds_for(singles: float, doubles: float) -> float:
    """Estimate the GPU's time for operations in float32 and float64; infinite if it is unusable."""
    if not is_usable():
        return np.inf
    given = runtime.library().cuda.Device().attributes
    clock = 1e3 * given.get("ClockRate", _USUAL_KILOHERTZ)
    ratio = given.get("SingleToDoublePrecisionPerfRatio", _WORST_RATIO)
    return float((singles + ratio * doubles) / (given["MultiProcessorCount"] * _LANES * clock))


def has_room(n_bytes: int) -> bool:
    """Return whether the GPU is usable and has more than ``n_bytes`` free."""
    try:
        return is_usable() and free_bytes() > n_bytes
    except RuntimeError as error:  # Another process has taken the device since.
        warn_once(error)
        return False


def warn_once(problem: Exception) -> None:
    """Warn that the CPU takes over, once for each class of error."""
    if (kind := type(problem).__name__) not in _said:
        _said.add(kind)
        warnings.warn(f"Running on the CPU, as the GPU cannot be used. {problem}", stacklevel=2)


@contextmanager
def without_gpu() -> Iterator[None]:
    """Keep ``backend="auto"`` on the CPU."""
    token = _barred.set(True)
    try:
        yield
    finally:
        _barred.reset(token)
