"""Decorators that compile the kernels with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a kernel on first use, to run without the GIL.

    There is no fast-math, since NaN and rounding must be NumPy's.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only installation with no home folder has nowhere to cache.
        return cast(Function, njit(**options)(function))


def inline(function: Function) -> Function:
    """Compile a helper into its callers, so that its arrays are not reference-counted."""
    return cast(Function, njit(inline="always", error_model="numpy")(function))


def vector_code(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Make an intrinsic: a helper whose definition returns its signature and writes its LLVM."""
    return cast(Callable[..., Any], intrinsic(definition))
