"""CuPy, the driver and the device: whether they work, and how much memory is free."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpusub._errors import NoGpuError
from gpusub._types import Array

_INSTALL = (
    'In a clone of gpusub, run pip install ".[cuda13]", or ".[cuda12]" if nvidia-smi shows a '
    "CUDA version below 13."
)
_OR_CPU = 'Or run on the CPU with backend="auto".'


def library() -> Any:
    """The ``cupy`` module."""
    try:
        import cupy
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        problem = "is not installed" if absent else f"fails to load ({str(error).strip()})"
        raise NoGpuError(
            f"The cuda back end needs CuPy, which {problem}. {_INSTALL} {_OR_CPU}"
        ) from None
    return cupy


def require_gpu() -> Any:
    """The ``cupy`` module, once it is known to reach a GPU and a compiler."""
    cupy = library()
    try:
        cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise NoGpuError(
            f"CuPy is installed, but {_driver_problem(cupy, error)} {_OR_CPU}"
        ) from None
    try:
        cupy.cuda.nvrtc.getVersion()
    except (RuntimeError, OSError, ImportError) as error:
        raise NoGpuError(f"CuPy cannot load the NVRTC compiler ({error}). {_INSTALL}") from None
    return cupy


def _driver_problem(cupy: Any, error: Exception) -> str:
    driver, built_for = cupy.cuda.runtime.driverGetVersion(), cupy.cuda.runtime.runtimeGetVersion()
    if driver == 0:
        return "there is no NVIDIA driver. Install one; in Docker, pass --gpus all."
    if driver // 1000 < built_for // 1000:
        return (
            f"it is built for CUDA {built_for // 1000} and the NVIDIA driver supports only CUDA "
            f"{driver // 1000}. Update the driver, or install CuPy for the older CUDA."
        )
    return f"the NVIDIA driver offers no GPU ({error}). Check nvidia-smi and CUDA_VISIBLE_DEVICES."


def holds(array: Array) -> bool:
    """Whether an array is CuPy's, without importing CuPy to find out."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def free_bytes() -> int:
    """What the current device can still give, counting the blocks that CuPy keeps for reuse."""
    cupy = library()
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


def has_room(n_bytes: int) -> bool:
    """Whether a GPU works and has this much memory free."""
    try:
        require_gpu()
        return free_bytes() > n_bytes
    except RuntimeError:  # also a device that is busy, or too full to start a context
        return False


@contextmanager
def on_device(device: Any) -> Iterator[None]:
    """Make a device current (None keeps the one that is), and explain running out of memory."""
    cupy = library()
    with cupy.cuda.Device(device):
        try:
            yield
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise MemoryError(
                f"The GPU has too little free memory for this table ({str(error).rstrip('.')}). "
                'Free some, use float32, or run with backend="cpu".'
            ) from None


def describe_devices() -> list[str]:
    """One line for each GPU."""
    runtime = require_gpu().cuda.runtime
    devices = map(runtime.getDeviceProperties, range(runtime.getDeviceCount()))
    major, minor = divmod(runtime.driverGetVersion() // 10, 100)
    return [
        f"{each['name'].decode()}, sm_{each['major']}{each['minor']}, "
        f"{each['totalGlobalMem'] / 2**30:.0f} GiB, driver for CUDA {major}.{minor}"
        for each in devices
    ]
