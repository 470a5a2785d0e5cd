"""Transfers of arrays between a device and the host, all of which go through here."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from array_api_compat import (
    array_namespace,
    device,
    is_array_api_obj,
    is_cupy_array,
    is_numpy_array,
    is_torch_array,
)
from numpy.typing import NDArray

from gpusub.backends.types import Array

# Cells in one temporary array: large enough to fill a device, small beside any table.
BLOCK_CELLS = 1 << 21


def on_other_library(X: Any) -> bool:
    """Return whether ``X`` is an array of a library other than NumPy."""
    return hasattr(X, "__dlpack__") and not isinstance(X, np.ndarray) and is_array_api_obj(X)


def to_host(array: Array) -> NDArray[Any]:
    """Return ``array`` as a NumPy array, waiting for its device if need be."""
    if is_numpy_array(array):
        return np.asarray(array)
    if is_cupy_array(array):
        return _from_cupy(array)
    if is_torch_array(array):  # whose DLPack export takes no device before PyTorch 2.9
        return np.asarray(without_halves(_from_torch(array.detach())).numpy(force=True))
    return np.from_dlpack(array, device="cpu")


def without_halves(tensor: Array) -> Array:
    """Return a tensor of floats narrower than float32 as float32, and any other as it is."""
    return tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor


def _from_torch(tensor: Array) -> Array:
    """Copy a tensor to the host, even from a full device.

    ``cpu()`` first packs a strided view on its device. If that fails, the view is copied with the
    memory between its cells.
    """
    try:
        return tensor.cpu()
    except RuntimeError:
        size = int((np.array(tensor.shape) - 1) @ tensor.stride()) + 1
        return tensor.as_strided([size], [1]).cpu().as_strided(tensor.shape, tensor.stride())


def _from_cupy(array: Array) -> NDArray[Any]:
    """Copy a CuPy array to the host, even from a full device.

    ``get()`` alone would first make a contiguous copy on the device.
    """
    try:
        return np.asarray(array.get(order="A"))
    except MemoryError:
        if array.flags.forc:
            raise
    # A strided view comes with the memory between its cells.
    reach = (np.array(array.shape) - 1) * array.strides
    first, size = int(reach.clip(max=0).sum()), int(np.abs(reach).sum()) + array.itemsize
    span = type(array)((size,), np.uint8, array.data + first).get()
    return np.ndarray(array.shape, array.dtype, span, -first, array.strides).copy()


def asarray_like(host: NDArray[Any], other: Array) -> Array:
    """Return a host array in the library of ``other``, on its device."""
    return array_namespace(other).asarray(host, device=device(other))


def blocks(n_items: int, cells_each: int, limit: int = BLOCK_CELLS) -> Iterator[slice]:
    """Split ``range(n_items)`` into consecutive slices of about ``limit`` cells each."""
    step = max(1, limit // max(1, cells_each))
    return (slice(start, min(start + step, n_items)) for start in range(0, n_items, step))
