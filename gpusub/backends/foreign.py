"""The tables of PyTorch and cuDF, and any table on a GPU that is not to be used."""

from contextlib import nullcontext
from typing import Any

import numpy as np
from array_api_compat import is_torch_array

from gpusub.backends.cuda import readiness, runtime
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array


def is_cudf(X: Any) -> bool:
    """Whether ``X`` is one of cuDF's frames, without importing cuDF to find out."""
    return hasattr(type(X), "to_cupy")


def where_it_is_read(X: Any, backend: str) -> Any:
    """``X`` on the host unless a GPU is to read it, so that nothing more is asked of that GPU.

    A tensor becomes NumPy's or CuPy's in the same memory, except for the ``portable`` back end.
    """
    if is_torch_array(X):
        X = X.detach()
        X = X.float() if X.is_floating_point() and X.element_size() < 4 else X
    elif not (runtime.holds(X) or is_cudf(X)):
        return X
    if backend == "portable":
        return X
    with runtime.on_device(X.device) if runtime.holds(X) else nullcontext():
        is_there = is_cudf(X) or runtime.is_on_gpu(X)
        if is_there and (backend == "cuda" or (backend == "auto" and readiness.is_usable())):
            return X if is_cudf(X) else runtime.adopted(X)
    return X.to_pandas() if is_cudf(X) else to_host(X)


def cudf_floats(frame: Any, dtype: Any) -> Array:
    """A frame as CuPy's matrix, row by row, with NaN for a null.

    ``to_cupy`` on the whole frame would be one more copy, column by column. It also fills nulls
    before it casts, which fails for whole numbers.
    """
    with runtime.on_device(None):
        values = runtime.library().empty(frame.shape, dtype)
        for j in range(frame.shape[1]):
            values[:, j] = frame.iloc[:, j].astype(dtype).to_cupy(na_value=np.nan)
    return values
