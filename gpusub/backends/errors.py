"""The ways in which a GPU can fail."""


class NoGpuError(RuntimeError):
    """``backend="cuda"`` was asked for, and something that it needs is missing."""


class GpuFailure(Exception):
    """A GPU gave up in the middle of a job, which the CPU may still do."""


class GpuError(GpuFailure, RuntimeError):
    """The driver or the compiler refused something."""


class GpuMemoryError(MemoryError, GpuFailure):
    """The device is too full. With the bases in the other order, Dask could not unpickle it."""
