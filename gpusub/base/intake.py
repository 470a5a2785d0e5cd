"""Validation of ``X`` as in scikit-learn, and its conversion to a table of floats."""

import os
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from array_api_compat import array_namespace, device
from sklearn.utils.validation import validate_data

from gpusub.backends import device_of, on_other_library
from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.launching import upload
from gpusub.backends.errors import GpuFailure
from gpusub.backends.foreign import cudf_floats, is_cudf
from gpusub.backends.types import Array
from gpusub.base.frames import is_dask, is_frame
from gpusub.tables.files import open_file
from gpusub.tables.memory import MemoryBudget
from gpusub.tables.reader import RowReader


def in_this_process(model: Any, X: Any) -> Any:
    """Return ``X``, gathered into this process's memory if it is a Dask collection."""
    if not is_dask(X):
        return X
    from gpusub.tables.dask.gathering import gathered

    _check_shape(X)
    return gathered(X, type(model).__name__)


def like_input(labels: Array, X: Any) -> Array:
    """Return host results in the array library of ``X`` and on its device; for cuDF, as CuPy's."""
    if is_dask(labels):
        return labels
    if is_dask(X):
        from gpusub.tables.dask.gathering import chunked_like

        return chunked_like(labels, X)
    try:
        if is_cudf(X) or runtime.holds(X):
            with runtime.on_device(None if is_cudf(X) else X.device):
                return upload(labels)
        return (
            array_namespace(X).asarray(labels, device=device(X)) if on_other_library(X) else labels
        )
    except (GpuFailure, RuntimeError) as error:  # PyTorch's lack of memory is a RuntimeError.
        warnings.warn(f"The result stays on the host, as a NumPy array. {error}", stacklevel=2)
        return labels


def numbers(model: Any, X: Any, fitting: bool) -> Array:
    """Validate ``X``, and return it as a float32 or float64 matrix on its own device."""
    if is_cudf(X):  # It stays on its device.
        _check_shape(X)
        with runtime.on_device(None):
            head = X.head(2).to_pandas()
        return cudf_floats(X, numbers(model, head, fitting).dtype)
    if on_other_library(X):
        xp = array_namespace(X)
        _check_shape(X)
        if xp.isdtype(X.dtype, "complex floating"):
            raise ValueError("X holds complex numbers. Give their parts a column each.")
        validate_data(model, X, reset=fitting, skip_check_array=True)
        with device_of(X):
            return X if X.dtype in (xp.float32, xp.float64) else xp.astype(X, xp.float64)
    if isinstance(X, pd.DataFrame):
        X = _without_text(X)
    elif isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X if X.dtype.kind in "fO" else X.astype(np.float64), np.nan)
    if isinstance(X, list | tuple):
        with suppress(ValueError):  # Rows of unlike lengths get scikit-learn's message.
            X = np.asarray(X)
    if isinstance(X, np.ndarray) and X.dtype == object:
        X = np.where(pd.isna(X), np.nan, X)
    return validate_data(
        model, X, reset=fitting, dtype=[np.float64, np.float32], ensure_all_finite=False
    )


def stored(model: Any, X: Any, fitting: bool, memory: MemoryBudget) -> RowReader | Array:
    """Validate ``X``, and return a reader of its blocks. An array on a device stays an array."""
    if isinstance(X, str | os.PathLike):
        X = _from_file(model, X, fitting, memory)
    if isinstance(X, RowReader):
        numbers(model, X.head(), fitting)
        return X
    if memory.limit < np.inf and isinstance(X, np.ndarray | pd.DataFrame) and X.ndim == 2:
        if isinstance(X, pd.DataFrame):
            X = _without_text(X)
        return RowReader(X, numbers(model, X[:1], fitting).dtype.type)
    values = numbers(model, X, fitting)
    return values if on_other_library(values) else RowReader(values, values.dtype.type)


def dask_dtype(model: Any, X: Any, fitting: bool) -> Any:
    """Validate a Dask table without computing it, and return the float type to read it in."""
    _check_shape(X)
    if hasattr(X, "columns"):
        from gpusub.tables.dask.frames import made_up_row

        return numbers(model, made_up_row(X), fitting).dtype.type
    if X.dtype.kind not in "biufc":
        raise ValueError(f"X holds {X.dtype} values, not numbers. Convert it with X.astype(float).")
    return numbers(model, np.zeros((1, X.shape[1]), X.dtype), fitting).dtype.type


def _from_file(model: Any, path: Any, fitting: bool, memory: MemoryBudget) -> RowReader:
    os.stat(path)  # for its error
    if (file := open_file(path)) is None:
        raise ValueError(
            f"{path} is neither Parquet nor a plain .npy file of numbers. Read it with "
            "gpusub.read_table."
        )
    names = [] if fitting else list(getattr(model, "feature_names_in_", ()))
    levels = {} if fitting else model._levels
    if names and set(names) <= {*file.numbers, *({names[j] for j in levels} & set(file.names))}:
        return file.with_levels(names, memory, levels)
    if not file.numbers:
        raise ValueError(f"{path} has no column of numbers.")
    if others := [f'"{name}"' for name in file.names if name not in file.numbers]:
        warnings.warn(f"Left out, as not numbers: {', '.join(others)}.", stacklevel=2)
    table = file.stored(file.numbers, memory)
    return table if file.has_names and (fitting or names) else replace(table, names=None)


def _check_shape(X: Any) -> None:
    shape = (np.nan, len(X.columns)) if is_frame(X) and is_dask(X) else X.shape
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"X must have rows and columns, but its shape is {shape}.")
    if np.isnan(shape[1]):
        raise ValueError("The number of columns in X is unknown. Call X.compute_chunk_sizes().")


def _without_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Convert a frame's extension and object columns to floats, and refuse text and dates."""
    frame = frame.copy(deep=False)
    for place, (name, kind) in enumerate(frame.dtypes.items()):
        if isinstance(kind, np.dtype) and kind.kind in "biufc":
            continue
        column, is_single = frame.iloc[:, place], getattr(kind, "numpy_dtype", None) == np.float32
        try:
            if kind.kind in "mM":
                raise TypeError("times have no one unit")
            column = column.astype(object) if kind == "category" else column
            own = column.to_numpy(np.float32 if is_single else np.float64, na_value=np.nan)
        except (TypeError, ValueError):
            raise ValueError(
                f'Column "{name}" holds {kind} values, not numbers. '
                f"Convert it, or leave it out with X.drop(columns={name!r}). Text is taken by "
                "ROCAT, and by SEPC and STATPC with refine on and no width."
            ) from None
        frame.isetitem(place, own)
    return frame
