"""Compiling and launching kernels, uploads, and batches that fit in the device's memory."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.memory import free_bytes
from gpusub.backends.errors import GpuError
from gpusub.backends.portable.transfer import blocks as slices
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array

# No fused multiply-add: each back end must round as NumPy does.
OPTIONS = ("--std=c++17", "--fmad=false")
# Each file's kernels. One that ends in "<>" is a template on the table's type.
KERNELS = {
    "bitsets": ("build_bitsets<>",),
    "boxes": ("count_boxes<>",),
    "categories": (
        "collect_values<>",
        "collect_values<i64>",
        "place_values<>",
        "place_values<i64>",
    ),
    "cells": ("count_cells",),
    "clouds": (
        "nearest_points",
        "nearest_plane<>",
        "shape_neighbourhoods",
        "choose_regions",
        "move_points",
        "refit_planes",
    ),
    "codes": (
        "encode_cells<>",
        "score_rows",
        "assign_rows",
        "count_codes",
        "claim_rows",
        "count_claims",
    ),
    "density": ("gather_points<>", "find_cores", "link_cores", "label_points", "mark_near"),
    "hulls": ("label_hulls<>",),
    "likeliest": ("likeliest_flat<>",),
    "neighbours": ("nearest_rows",),
    "pairs": ("pair_histograms",),
    "placing": ("mark_box<>", "lowest_flat<>", "nearest_centre<>"),
    "points": ("place_points", "take_points", "score_points", "sum_products"),
    "supports": ("count_pairs<>", "rank_pairs<>"),
    "tallies": ("tally_cells", "cover_cells", "sum_weights"),
    "trials": ("draw_sets", "screen_trials<>", "count_trials<>"),
}
_C_TYPES = {np.float32: "<float>", np.float64: "<double>", np.int64: "<i64>"}
_MOST_BLOCKS = 2**31 - 1
_SLICE_BYTES = 64 << 20
_WAITED_BYTES = 4 << 20  # Such a copy takes a hundred times as long as a wait.
_lock = Lock()
_under_way: list[tuple[Any, np.ndarray]] = []  # events, and the sources of their copies
_FILES = {kernel.partition("<")[0]: file for file, kernels in KERNELS.items() for kernel in kernels}


def instantiations(file: str) -> tuple[str, ...]:
    """Return the C++ names of a file's kernels, with each template instantiated."""
    names = (
        kernel.replace("<>", kind) for kernel in KERNELS[file] for kind in ("<float>", "<double>")
    )
    return tuple(dict.fromkeys(names))


def source(file: str) -> str:
    """Return a file's CUDA source with its headers inlined.

    CuPy's disk cache would not notice a change in an included header.
    """
    package = Path(__file__).parents[2]
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"
    return re.sub(
        r'#include "(.+)"',
        lambda match: (folder / match[1]).read_text("utf-8"),
        (folder / f"{file}.cu").read_text("utf-8"),
    )


@cache
def _module(cupy: Any, file: str) -> Any:
    return cupy.RawModule(code=source(file), options=OPTIONS, name_expressions=instantiations(file))


def has_compiled() -> bool:
    """Return whether this process has loaded any kernel."""
    return _module.cache_info().currsize > 0


def launch(kernel: str, dtype: Any, blocks: int, threads: int, *arguments: Any) -> None:
    """Queue a kernel on the current stream. Python integers are passed as C ``int``."""
    if blocks == 0:
        return
    name = kernel if dtype is None else kernel + _C_TYPES[dtype]
    function = _module(runtime.library(), _FILES[kernel]).get_function(name)
    queue(function, kernel, blocks, threads, arguments)


def queue(
    function: Any, kernel: str, blocks: int, threads: int, arguments: tuple[Any, ...]
) -> None:
    """Launch a compiled kernel, after checking the size of its grid. All launches pass here."""
    if blocks > _MOST_BLOCKS:
        raise GpuError(f'{kernel} needs more blocks than a grid has. Use backend="cpu".')
    # CuPy would pass 64 bits, whatever the kernel declares. np.int32 refuses what does not fit.
    given = tuple(np.int32(a) if isinstance(a, int) else a for a in arguments)
    function((blocks,), (threads,), given)


def launch_over(kernel: str, dtype: Any, n_threads: int, threads: int, *arguments: Any) -> None:
    """Queue a kernel with enough blocks of ``threads`` to have ``n_threads`` in all."""
    launch(kernel, dtype, ceil_div(n_threads, threads), threads, *arguments)


def one_each(
    kernel: str, dtype: Any, n_items: int, threads: int, arguments: tuple[Any, ...], result: Any
) -> np.ndarray:
    """Run a kernel with a thread for each item, and return its output array on the host.

    The output, of type ``result``, is allocated here and passed as the last argument.
    """
    numbers = empty(n_items, result)
    launch_over(kernel, dtype, n_items, threads, *arguments, numbers)
    return to_host(numbers)


def empty(shape: Any, dtype: Any) -> Array:
    """Allocate an uninitialised array on the current device."""
    return runtime.library().empty(shape, dtype)


def zeros(shape: Any, dtype: Any) -> Array:
    """Allocate an array of zeros on the current device."""
    return runtime.library().zeros(shape, dtype)


def upload(host: np.ndarray, dtype: Any = None) -> Array:
    """Copy a host array to the current device in row-major order, since kernels ignore strides.

    ``cupy.asarray`` would first copy all of it to pinned memory, and keep that in a pool.
    """
    host = np.asarray(host)
    there = empty(host.shape, dtype := dtype or host.dtype)
    for part in slices(len(host) * bool(host.size), host[:1].nbytes, _SLICE_BYTES):
        _send(host[part], there[part, ...], dtype)
    return there


def _send(host: np.ndarray, there: Array, dtype: Any) -> None:
    """Copy a slice to the device, and keep its source unchanged until the copy has ended.

    ``set`` only queues the copy. So a large one is waited for, and a small one is sent from a
    private copy that is kept meanwhile.
    """
    is_small, stream = host.nbytes < _WAITED_BYTES, runtime.library().cuda.get_current_stream()
    there.set(source := np.array(host, dtype, order="C", copy=is_small or None))
    if not is_small:
        stream.synchronize()
    with _lock:
        if is_small:
            _under_way.append((stream.record(), source))
        _under_way[:] = [each for each in _under_way if not each[0].done]


def in_batches(
    task: Callable[[int, int], np.ndarray], n_items: int, item_bytes: int, item_blocks: int = 1
) -> np.ndarray:
    """Call ``task(start, stop)`` over ``range(n_items)``, in batches that fit memory and a grid.

    Their results are concatenated. They halve when memory runs out. No items are one empty batch.
    """
    size = max(
        1, min(n_items, free_bytes() // 2 // item_bytes, _MOST_BLOCKS // max(item_blocks, 1))
    )
    results: list[np.ndarray] = []
    start = 0
    while start < n_items or not results:
        stop = min(start + size, n_items)
        try:
            results.append(task(start, stop))
            start = stop
        except MemoryError as error:
            if size == 1 or not runtime.is_out_of_memory(error):
                raise
            size //= 2
    return np.concatenate(results)


def ceil_div(a: int, b: int) -> int:
    """Return ``a / b``, rounded up."""
    return -(-a // b)
