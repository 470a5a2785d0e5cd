"""Access to CuPy, checks of the driver and the device, and translation of their errors."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from gpusub.backends.cuda.advice import extra_for, how_to_install
from gpusub.backends.errors import GpuError, GpuFailure, GpuMemoryError, NoGpuError
from gpusub.backends.types import Array

_DLPACK_CUDA = (2, 13)  # kDLCUDA and kDLCUDAManaged


def is_installed() -> bool:
    """Return whether CuPy is installed, even if it cannot be imported."""
    return sys.modules["cupy"] is not None if "cupy" in sys.modules else bool(find_spec("cupy"))


def library() -> Any:
    """Import and return ``cupy``, or raise a ``NoGpuError`` that says how to install it."""
    try:
        import cupy
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        problem = "is not installed" if absent else f"fails to load ({str(error).strip()})"
        raise NoGpuError(
            f"The cuda back end needs CuPy, which {problem}. {how_to_install()}"
        ) from None
    return cupy


def require_gpu() -> Any:
    """Return ``cupy`` if it has a GPU and a compiler for it, or raise a ``NoGpuError``."""
    cupy = library()
    try:
        cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise NoGpuError(f"CuPy is installed, but {_driver_problem(cupy, error)}") from None
    try:
        targets = cupy.cuda.nvrtc.getSupportedArchs()
    except (RuntimeError, OSError, ImportError) as error:
        raise NoGpuError(
            f"CuPy cannot load the NVRTC compiler ({error}). {how_to_install()}"
        ) from None
    if (capability := int(cupy.cuda.Device().compute_capability)) < min(targets):
        raise NoGpuError(
            f"This CuPy compiles for compute capability {min(targets) / 10} or more, and the "
            f"GPU has {capability / 10}. Uninstall it, and in a clone of gpusub "
            f'run pip install ".[{extra_for(capability)}]".'
        )
    return cupy


def _driver_problem(cupy: Any, error: Exception) -> str:
    driver, built_for = cupy.cuda.runtime.driverGetVersion(), cupy.cuda.runtime.runtimeGetVersion()
    if driver == 0:
        return "there is no NVIDIA driver. Install one; in Docker, pass --gpus all."
    if driver // 1000 < built_for // 1000:
        return (
            f"it is built for CUDA {built_for // 1000} and the NVIDIA driver supports only CUDA "
            f'{driver // 1000}. Update the driver, or install ".[cuda12]" in its place.'
        )
    return f"the NVIDIA driver offers no GPU ({error}). Check nvidia-smi and CUDA_VISIBLE_DEVICES."


def holds(array: Array) -> bool:
    """Return whether an array is CuPy's, without importing CuPy."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def is_on_gpu(array: Any) -> bool:
    """Return whether an array of any library, such as a PyTorch tensor, is on an NVIDIA GPU."""
    where = getattr(array, "__dlpack_device__", None)
    return holds(array) or (where is not None and where()[0] in _DLPACK_CUDA)


def adopted(array: Array) -> Array:
    """Return any library's array on a GPU as a CuPy array that shares its memory."""
    if holds(array):
        return array
    # PyTorch exports no tensor that takes part in a gradient, and only from the current device.
    with library().cuda.Device(array.__dlpack_device__()[1]):
        return library().from_dlpack(array.detach() if hasattr(array, "detach") else array)


def is_out_of_memory(error: BaseException) -> bool:
    """Return whether an error reports a lack of memory on the device.

    CuPy's pool, PyTorch, the driver and RMM each raise their own class, so this reads the message.
    """
    is_said = re.search("[Oo]ut of memory|bad_alloc", str(error))
    return bool(is_said) and isinstance(error, MemoryError | RuntimeError)


@contextmanager
def on_device(device: Any) -> Iterator[None]:
    """Make a device current (None keeps the current one), and raise its errors as ours."""
    try:
        with library().cuda.Device(device):
            yield
    except GpuFailure:
        raise
    except Exception as error:
        if is_out_of_memory(error):
            raise GpuMemoryError(
                f"The GPU has too little free memory for this table ({str(error).rstrip('.')}). "
                'Free some, use float32, or run with backend="cpu".'
            ) from None
        if type(error).__module__.startswith("cupy"):
            raise GpuError(
                f"The GPU failed ({type(error).__name__}: {error}). Run gpusub doctor, or use "
                'backend="cpu".'
            ) from error
        raise


def describe_devices() -> list[str]:
    """Return a line for each GPU, with its name, architecture, memory and driver."""
    runtime = require_gpu().cuda.runtime
    devices = map(runtime.getDeviceProperties, range(runtime.getDeviceCount()))
    major, minor = divmod(runtime.driverGetVersion() // 10, 100)
    return [
        f"{each['name'].decode()}, sm_{each['major']}{each['minor']}, "
        f"{each['totalGlobalMem'] / 2**30:.0f} GiB, driver for CUDA {major}.{minor}"
        for each in devices
    ]
