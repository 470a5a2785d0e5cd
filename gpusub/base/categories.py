"""Detection of a frame's categorical columns, and their encoding as numbers."""

import warnings
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from gpusub.backends.cuda import runtime
from gpusub.backends.errors import GpuFailure
from gpusub.backends.foreign import is_cudf, on_host_table
from gpusub.base.frames import is_dask, is_frame
from gpusub.tables.levels import Levels, added, numbered, value_counts
from gpusub.tables.reader import RowReader


def holds_levels(column: pd.Series) -> bool:
    """Return whether a column is categorical: text, booleans or a pandas categorical.

    Text that is all numbers is numeric, unless one of them is digits with a leading zero.
    """
    if column.dtype == "category" or column.dtype.kind == "b":
        return True
    if column.dtype.kind not in "OUS":
        return False
    kind = pd.api.types.infer_dtype(column)
    if kind in ("boolean", "categorical"):
        return True
    is_text = kind in ("string", "mixed", "mixed-integer")
    try:
        column.to_numpy(np.float64, na_value=np.nan)
    except ValueError:
        return is_text
    except TypeError:  # dates and lists, which the check of numbers names
        return False
    # Digits with a leading zero are a code, such as a postcode, and not a quantity.
    return is_text and column.astype(str).str.fullmatch(r"0\d+").any()


def levels_in(X: Any) -> dict[int, Levels]:
    """Return the levels of each categorical column by position, and warn of identifiers."""
    if isinstance(X, RowReader):
        levels, names = X.levels or {}, X.names or []
    elif not is_frame(X):
        return {}
    else:
        names, levels = list(X.columns), {j: Levels.of(each) for j, each in _counts(X).items()}
    if left_out := [f'"{names[j]}"' for j, each in levels.items() if not each.named]:
        message = f"Left out, as they have too many different values: {', '.join(left_out)}."
        warnings.warn(message, stacklevel=7)
    return levels


def with_numbered(X: Any, levels: dict[int, Levels]) -> Any:
    """Return ``X`` with its categories as numbers, or unchanged if it lacks those columns."""
    if not levels or isinstance(X, RowReader):
        return X
    if isinstance(X, np.ndarray | list) and np.ndim(X) == 2:
        X = pd.DataFrame(X)
    if not is_frame(X) or len(X.columns) <= max(levels):
        return X
    if is_dask(X):
        meta = numbered(on_host_table(X._meta), levels)  # Dask's guess would allocate.
        return X.map_partitions(partial(_numbered, levels), meta=meta, enforce_metadata=False)
    return _numbered(levels, X)


def _numbered(levels: dict[int, Levels], frame: Any) -> Any:
    """Return a frame with its categories as numbers, which are worked out on the host.

    A cuDF frame stays on its device if the numbers fit there. If not, it moves to the host at once,
    since on Dask this may run long after the call that could have fallen back.
    """
    if is_cudf(frame):
        with suppress(GpuFailure), runtime.on_device(None):
            there = frame.copy(deep=False)
            for j, each in levels.items():
                there[frame.columns[j]] = each.numbers(frame.iloc[:, j].to_pandas())
            return there
    return numbered(on_host_table(frame), levels)


def non_numeric_columns(X: Any, codes: str = "OUS") -> tuple[int, ...]:
    """Return the positions of a frame's text and categorical columns, by NumPy's kind codes."""
    kinds = X.dtypes if is_frame(X) else ()
    return tuple(j for j, kind in enumerate(kinds) if getattr(kind, "kind", "O") in codes)


def _counts(X: Any) -> dict[int, pd.Series]:
    places = list(non_numeric_columns(X, "bOUS"))
    count = partial(_of_part, places)
    if not places:
        return {}
    if is_dask(X):
        from gpusub.tables.dask.gathering import of_each_partition

        parts = of_each_partition(count, X)
    else:
        parts = [count(X)]
    return {
        j: reduce(added, (part[j][1] for part in parts))
        for j in places
        if any(part[j][0] for part in parts)
    }


def _of_part(places: list[int], frame: Any) -> dict[int, tuple[bool, pd.Series]]:
    """Return for some columns of a partition whether each is categorical, and its value counts."""
    found = {}
    for j in places:
        column = on_host_table(frame.iloc[:, j])
        try:
            found[j] = holds_levels(column), value_counts(column)
        except TypeError:  # lists
            found[j] = False, pd.Series(dtype=np.int64)
    return found
