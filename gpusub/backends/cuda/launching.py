"""From a ``.cu`` file to a launch, and batches that fit in the device's memory."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gpusub._types import Array
from gpusub.backends.cuda import runtime

Result = TypeVar("Result")

# No fused multiply-add: each back end must round as NumPy does.
OPTIONS = ("--std=c++17", "--fmad=false")
# Each file's kernels. One that ends in "<>" is a template on the table's type.
KERNELS = {
    "bitsets": ("build_bitsets<>",),
    "boxes": ("count_boxes<>",),
    "cells": ("count_cells<>",),
    "codes": ("encode_cells<>", "score_rows", "assign_rows", "count_codes"),
    "hulls": ("label_hulls<>",),
    "likeliest": ("likeliest_flat<>",),
    "near_flats": ("count_flags", "best_triples"),
    "neighbours": ("nearest_rows",),
    "supports": ("count_pairs<>", "rank_pairs<>"),
    "trials": ("screen_trials<>", "count_trials<>"),
}
_C_TYPES = {np.float32: "<float>", np.float64: "<double>"}
_FILES = {
    kernel.removesuffix("<>"): file for file, kernels in KERNELS.items() for kernel in kernels
}


def instantiations(file: str) -> tuple[str, ...]:
    """The C++ names of all that a file is compiled to."""
    names = (kernel.replace("<>", kind) for kernel in KERNELS[file] for kind in _C_TYPES.values())
    return tuple(dict.fromkeys(names))


def source(file: str) -> str:
    """A file with its headers in it: CuPy's disk cache would not notice a changed header."""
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


def launch(kernel: str, dtype: Any, blocks: int, threads: int, *arguments: Any) -> None:
    """Queue a kernel on the current stream. Python integers are passed as C ``int``."""
    if blocks == 0:
        return
    name = kernel if dtype is None else kernel + _C_TYPES[dtype]
    function = _module(runtime.library(), _FILES[kernel]).get_function(name)
    # CuPy would pass 64 bits, whatever the kernel declares. np.int32 refuses what does not fit.
    function(
        (blocks,), (threads,), tuple(np.int32(a) if isinstance(a, int) else a for a in arguments)
    )


def upload(host: np.ndarray, dtype: Any = None) -> Array:
    """A host array on the current device, row by row: a kernel ignores strides."""
    return runtime.library().asarray(np.ascontiguousarray(host, dtype))


def in_batches(task: Callable[[int, int], Result], n_items: int, item_bytes: int) -> list[Result]:
    """``task(start, stop)`` over ``range(n_items)``, in batches that halve when memory runs out."""
    out_of_memory = runtime.library().cuda.memory.OutOfMemoryError
    size = max(1, min(n_items, runtime.free_bytes() // 2 // item_bytes))
    results, start = [], 0
    while start < n_items:
        stop = min(start + size, n_items)
        try:
            results.append(task(start, stop))
            start = stop
        except out_of_memory:
            if size == 1:
                raise
            size //= 2
    return results


def ceil_div(a: int, b: int) -> int:
    """How many groups of ``b`` hold ``a``."""
    return -(-a // b)
