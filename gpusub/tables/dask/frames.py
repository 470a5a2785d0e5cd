"""Connecting to a Dask cluster, and building Dask DataFrames."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dask.dataframe as dd
import pandas as pd
from dask.dataframe.utils import clear_known_categories, meta_nonempty
from distributed import Client, KilledWorker

from gpusub.backends.foreign import on_host_table

_CONNECT_SECONDS = 10


@contextmanager
def connection(scheduler: str) -> Iterator[bool]:
    """Make the cluster at an address Dask's default, and yield whether it has a worker."""
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {scheduler} ({error}). Give the address that "
            '"dask scheduler" prints, as in tcp://127.0.0.1:8786.'
        ) from None
    with client:
        try:
            yield bool(client.nthreads())
        except KilledWorker as error:
            raise MemoryError(f"{error} Give the workers more memory, or add some.") from None


def read_by_workers(
    readers: list[Callable[[], pd.DataFrame]], names: list[str], dtype: Any, categories: list[str]
) -> Any:
    """Return a persisted Dask DataFrame with one partition from each reader."""
    meta = pd.DataFrame(columns=names, dtype=dtype)
    meta = clear_known_categories(meta.astype(dict.fromkeys(categories, "category")))
    return dd.from_map(_read_partition, readers, meta=meta).persist()


def sent_to_workers(frame: pd.DataFrame) -> Any:
    """Split a pandas DataFrame into partitions, and persist them on the workers."""
    n_parts = max(8, frame.size >> 24)
    return dd.from_pandas(frame.reset_index(drop=True), npartitions=n_parts).persist()


def made_up_row(X: Any) -> pd.DataFrame:
    """Return dummy rows with a Dask DataFrame's names and types, without computing it."""
    return meta_nonempty(on_host_table(X._meta))


def _read_partition(read: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    try:
        return read()
    except FileNotFoundError as error:
        raise ValueError(
            f"A worker cannot find the file ({error}). All workers need it at the same path."
        ) from None
