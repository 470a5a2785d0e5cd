"""Errors that the command line must know without importing a back end."""


class NoGpuError(RuntimeError):
    """``backend="cuda"`` was asked for, and something that it needs is missing."""
