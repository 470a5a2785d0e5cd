"""Conversion of any kind of table to a NumPy array, a pandas DataFrame or a device's array."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from gpusub.backends.foreign import is_cudf
from gpusub.tables.names import unique_names


def is_dask(X: Any) -> bool:
    """Return whether ``X`` is a Dask collection, without importing Dask."""
    return hasattr(type(X), "__dask_graph__") and type(X).__module__.startswith("dask")


def is_frame(X: Any) -> bool:
    """Return whether a result of ``plain_table`` is a DataFrame of pandas, Dask or cuDF."""
    return hasattr(X, "columns") and getattr(X, "ndim", 0) == 2


def plain_table(X: Any) -> Any:
    """Return ``X`` as a dense array, or as a DataFrame whose column names are unique strings.

    Dask's and cuDF's tables keep their type and place, and names 0, 1, 2, ... stay as they are.
    Anything that is no table is returned unchanged.
    """
    if sparse.issparse(X):
        return X.toarray()
    if isinstance(X, np.ndarray):
        return pd.DataFrame(X) if X.dtype.names and X.ndim == 1 else X
    if not (isinstance(X, pd.DataFrame) or is_dask(X) or is_cudf(X)):
        X = _from_other_frame(X)
    if is_frame(X) and not _is_unnamed(X.columns):
        names = unique_names(
            " ".join(map(str, n)) if isinstance(n, tuple) else n for n in X.columns
        )
        return renamed(X, names)
    return X


def renamed(frame: Any, names: Sequence[Any]) -> Any:
    """Return a frame with other column names, sharing its data; ``rename`` would copy it."""
    if list(names) != list(frame.columns):
        frame = frame.copy(deep=False)
        frame.columns = list(names)
    return frame


def _is_unnamed(columns: Any) -> bool:
    """Return whether the columns are called 0, 1, 2, ..., as pandas calls those of an array."""
    return all(isinstance(n, int | np.integer) and n == j for j, n in enumerate(columns))


def _from_other_frame(X: Any) -> Any:
    if isinstance(X, pa.Table | pa.RecordBatch):  # which, unlike others, may repeat a name
        X = pa.table(X.columns, unique_names(X.column_names))
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return X
    table = frame.to_arrow()
    return pd.DataFrame(dict(zip(table.column_names, map(_series, table), strict=True)), copy=False)


def _series(column: pa.ChunkedArray) -> pd.Series:
    """Convert an Arrow column to pandas, keeping integers and booleans that have nulls exact."""
    is_exact = pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)
    if is_exact and column.null_count:
        return pd.Series(pd.arrays.ArrowExtensionArray(column))
    if pa.types.is_dictionary(column.type):  # pandas takes no unsigned indices
        column = column.cast(pa.dictionary(pa.int32(), column.type.value_type))
    return column.to_pandas(date_as_object=False)
