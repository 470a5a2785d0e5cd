"""The exceptions for a missing or failing GPU."""


class NoGpuError(RuntimeError):
    """Raised if the ``cuda`` back end lacks CuPy, a driver, a compiler or a device."""


class GpuFailure(Exception):
    """Base class of the failures during a job, after which ``"auto"`` retries on the CPU."""


class GpuError(GpuFailure, RuntimeError):
    """Raised if the CUDA driver or compiler reports an error."""


class GpuMemoryError(MemoryError, GpuFailure):
    """Raised if the GPU runs out of memory.

    With the base classes in the other order, Dask could not unpickle it.
    """
