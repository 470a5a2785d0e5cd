"""The only way between a device and the host."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from array_api_compat import (
    array_namespace,
    device,
    is_array_api_obj,
    is_cupy_array,
    is_numpy_array,
)
from numpy.typing import NDArray

from gpusub.backends.types import Array

# Cells in one temporary array: large enough to fill a device, small beside any table.
BLOCK_CELLS = 1 << 21


def on_other_library(X: Any) -> bool:
    """Whether ``X`` is an array of a library other than NumPy."""
    return hasattr(X, "__dlpack__") and not isinstance(X, np.ndarray) and is_array_api_obj(X)


def to_host(array: Array) -> NDArray[Any]:
    """Wait for ``array`` and return it as NumPy's."""
    if is_numpy_array(array):
        return np.asarray(array)
    if is_cupy_array(array):
        return np.asarray(array.get())
    return np.from_dlpack(array, device="cpu")


def asarray_like(host: NDArray[Any], other: Array) -> Array:
    """A host array in the library of ``other``, on its device."""
    return array_namespace(other).asarray(host, device=device(other))


def blocks(n_items: int, cells_each: int, limit: int = BLOCK_CELLS) -> Iterator[slice]:
    """Consecutive slices of about ``limit`` cells."""
    step = max(1, limit // max(1, cells_each))
    return (slice(start, min(start + step, n_items)) for start in range(0, n_items, step))
