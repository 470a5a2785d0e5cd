"""Input tables of PyTorch, CuPy and cuDF, and moving them to the host."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from array_api_compat import is_torch_array

from gpusub.backends.cuda import readiness, runtime
from gpusub.backends.portable.transfer import to_host, without_halves
from gpusub.backends.types import Array


def is_cudf(X: Any) -> bool:
    """Return whether ``X`` is a cuDF frame or series, without importing cuDF."""
    return hasattr(type(X), "to_cupy")


def device_of(values: Array) -> AbstractContextManager[object]:
    """Return the context for work on an array that is not in a ``Matrix`` yet."""
    return runtime.on_device(values.device) if runtime.holds(values) else nullcontext()


def where_it_is_read(X: Any, backend: str) -> Any:
    """Return ``X`` on its GPU if ``backend`` can use that GPU, and otherwise on the host.

    A tensor becomes NumPy's or CuPy's in the same memory, except for the ``portable`` back end.
    """
    is_tensor = is_torch_array(X)
    if backend == "portable" or not (is_tensor or runtime.holds(X) or is_cudf(X)):
        return without_halves(X.detach()) if is_tensor else X
    with device_of(X):
        is_there = is_cudf(X) or runtime.is_on_gpu(X)
        if is_there and (backend == "cuda" or (backend == "auto" and readiness.is_usable())):
            with runtime.on_device(None):  # The cast allocates.
                return runtime.adopted(without_halves(X.detach())) if is_tensor else X
    return X.to_pandas() if is_cudf(X) else to_host(X)


def on_host_table(X: Any) -> Any:
    """Return a table of PyTorch, CuPy or cuDF as NumPy's or pandas', and any other as it is."""
    return where_it_is_read(X, "cpu")


def cudf_floats(frame: Any, dtype: Any) -> Array:
    """Copy a cuDF frame into a row-major CuPy matrix of floats, with NaN for nulls.

    ``to_cupy`` on the whole frame would be one more copy, column by column. It also fills nulls
    before it casts, which fails for whole numbers.
    """
    with runtime.on_device(None):
        values = runtime.library().empty(frame.shape, dtype)
        for j in range(frame.shape[1]):
            values[:, j] = frame.iloc[:, j].astype(dtype).to_cupy(na_value=np.nan)
    return values
