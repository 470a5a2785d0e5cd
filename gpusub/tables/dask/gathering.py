"""Gathering a Dask table into this process: whole for SUBCLU and ROCAT, in part for plots."""

from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import psutil
from distributed.system import MEMORY_LIMIT

from gpusub.backends.foreign import on_host_table
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array, Ints
from gpusub.tables.dask.executor import partitions

_COPIES = 3  # the partitions, the table that they are joined into, and its floats


def gathered(X: Any, method: str) -> Any:
    """Return ``X`` as a host array or DataFrame, if this process has room for it.

    Each partition leaves its GPU first, since joining them there would take as much memory again.
    """
    each = X.map_blocks if isinstance(X, da.Array) else X.map_partitions
    X = each(on_host_table, meta=on_host_table(X._meta))
    size = X.nbytes if isinstance(X, da.Array) else np.nan
    if np.isnan(size):
        size = sum(of_each_partition(_n_bytes, X))
    room = min(psutil.virtual_memory().available, MEMORY_LIMIT)
    if _COPIES * size > room:
        raise MemoryError(
            f"{method} needs the whole table in this process, and {_COPIES} times its "
            f"{size / 1e9:,.1f} GB to gather it, but {room / 1e9:,.1f} GB are free. Fit a sample "
            "of the rows, or use STATPC, SEPC or CASH, which leave the table on the workers."
        )
    return X.compute()


def of_each_partition(function: Callable[[Any], Any], X: Any) -> list[Any]:
    """Apply a function to each partition, and return the list of its results."""
    return list(dask.compute(*map(dask.delayed(function), partitions(X))))


def chunked_like(labels: Ints, X: Any) -> Array:
    """Return host labels as a Dask array with a chunk for each partition of ``X``."""
    return da.from_array(labels, chunks=(_lengths(X),))


def shape_and_rows(X: Any, rows: Ints) -> tuple[tuple[int, int], pd.DataFrame]:
    """Return the shape of ``X``, and those of ``rows`` that exist as a pandas DataFrame."""
    ends = np.cumsum([0, *_lengths(X)])
    tasks = [
        dask.delayed(_rows_of)(part, rows[own] - start, np.flatnonzero(own))
        for part, start, end in zip(partitions(X), ends, ends[1:], strict=False)
        if (own := (rows >= start) & (rows < end)).any() or start == 0
    ]
    return (int(ends[-1]), X.shape[1]), pd.concat(dask.compute(*tasks)).sort_index()


def _rows_of(part: Any, rows: Ints, places: Ints) -> pd.DataFrame:
    frame = part.iloc[rows] if hasattr(part, "iloc") else pd.DataFrame(to_host(part[rows]))
    return on_host_table(frame).set_axis(places)


def _lengths(X: Any) -> tuple[int, ...]:
    if isinstance(X, da.Array) and not np.isnan(X.shape[0]):
        return tuple(X.chunks[0])
    return tuple(of_each_partition(len, X))


def _n_bytes(part: Any) -> int:
    return int(part.memory_usage(deep=True).sum() if hasattr(part, "iloc") else part.nbytes)
