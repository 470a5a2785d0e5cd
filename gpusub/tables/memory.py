"""The division of ``memory_limit``, and scratch files for results that would exceed it."""

import math
import os
import re
import tempfile
import warnings
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

_UNITS = {"": 1, **{p: 1000**i for i, p in enumerate("kmgt", 1)}}
_UNITS |= {f"{p}i": 1024**i for i, p in enumerate("kmgt", 1)}
_SIZE = re.compile(r"(\d+\.?\d*(?:e\d+)?|\.\d+) *([kmgt]i?|)b?", re.ASCII)
_LARGEST_BLOCK = 256 << 20  # Larger ones are no faster.
_SAMPLE_BYTES = 192  # for a cell: sorted, in float64, indexed, and the temporaries of a refit


class MemoryBudget:
    """The bytes that each part of a fit may hold, with room for copies within ``memory_limit``."""

    def __init__(self, memory_limit: Any = None) -> None:
        self.limit = math.inf if memory_limit is None else _parse(memory_limit)
        self.block = int(min(self.limit / 16, _LARGEST_BLOCK))
        self.trials = int(min(max(self.limit / 16, 1 << 20), 64 << 20))
        self.memo = self.result = self.limit / 8
        self.whole = self.limit / 4  # A table this small is not worth splitting.

    def check_sample(
        self,
        n_rows: int,
        n_columns: int,
        advice: str,
        bytes_a_cell: int = _SAMPLE_BYTES,
        bytes_a_row: int = 0,
    ) -> None:
        """Warn if the sample that the search works on may exceed the memory limit."""
        needed = n_rows * (bytes_a_cell * n_columns + bytes_a_row)
        if needed > self.limit:
            warnings.warn(
                f"The search works on {n_rows:,} rows at once, so it may pass memory_limit. "
                f"Raise that to {math.ceil(needed / 1e6)}MB, or {advice}.",
                stacklevel=2,
            )

    def empty(self, shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
        """Allocate an array for a result: in memory if it is small, or else in a scratch file."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size <= max(self.result, 1 << 20):
            return np.empty(shape, dtype)
        folder = scratch_folder()
        try:
            with tempfile.TemporaryFile(dir=folder) as file:
                # A full disk must fail here: a write to the map would kill the process.
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size)
                return np.asarray(np.memmap(file, dtype, "w+", shape=shape))
        except OSError as error:
            raise OSError(
                error.errno,
                f"{folder} cannot take a scratch file of {size / 1e6:,.0f} MB ({error.strerror}). "
                "Set TMPDIR to a folder with room, or raise memory_limit",
            ) from None


def row_bytes(n_columns: int) -> int:
    """Return the bytes that a block's row takes as float64, with its position and label."""
    return 8 * n_columns + 24


def scratch_folder() -> str:
    """Return the folder for large temporary files."""
    # /tmp is often held in memory, and /var/tmp is meant for large files.
    if "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK):
        return "/var/tmp"
    return tempfile.gettempdir()


def _parse(given: Any) -> float:
    size = 0.0
    if isinstance(given, str) and (match := _SIZE.fullmatch(given.strip().lower())):
        size = float(match[1]) * _UNITS[match[2]]
    elif isinstance(given, Real) and not isinstance(given, bool):
        size = float(given)
    if not 1000 <= size < math.inf:  # A bare 4 is more likely meant as gigabytes than as bytes.
        raise ValueError(
            f'memory_limit must be a size such as "1GB" or "512MiB", or a number of bytes from '
            f"1000 up; not {given!r}."
        )
    return size
