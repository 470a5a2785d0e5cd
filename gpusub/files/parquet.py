"""Parquet files, read a few pages at a time."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpusub.backends.portable.transfer import blocks
from gpusub.blocks.memory import Allowance
from gpusub.blocks.stored import Stored
from gpusub.files.table import PARTITION_BYTES, TableFile

_COLUMN_BYTES = 4 << 20  # what the reader may hold for a column: pages and a dictionary


@contextmanager
def parquet_errors(name: str) -> Iterator[None]:
    """Explain a failure to read a Parquet file."""
    from pyarrow import ArrowException

    try:
        yield
    except (FileNotFoundError, MemoryError):
        raise
    except (ArrowException, OSError) as error:
        raise ValueError(f"{name} is a cut or damaged Parquet file ({error}).") from None


class ParquetFile(TableFile):
    """The columns of a file, without an index that pandas saved with them."""

    def __init__(self, path: str) -> None:
        from pyarrow import types

        self.path = path
        with parquet_errors(path):
            self.file = _parquet_file(path)
            schema = self.file.schema_arrow
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        self.names = [name for name in schema.names if name not in index]
        self.n_rows = self.file.metadata.num_rows
        if self.n_rows == 0 or not self.names:
            raise ValueError(f"{path} has no rows.")
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"{path} has two columns of one name. Rename one.")
        kinds = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
        self.numbers = [n for n in self.names if any(k(schema.field(n).type) for k in kinds)]

    def head(self, names: Sequence[str], n_rows: int) -> pd.DataFrame:
        return pd.concat([self._column(name, n_rows) for name in names], axis=1)

    def stored(self, names: Sequence[str], allowance: Allowance) -> Stored:
        """Decoded once, into a scratch file if it is large: a fit reads its rows many times."""
        dtype = self.dtype(names)
        values, start = allowance.empty((self.n_rows, len(names)), dtype), 0
        at_once = int(min(max(allowance.whole / _COLUMN_BYTES, 8), len(names)))
        for group in range(self.file.num_row_groups):
            for first in range(0, len(names), at_once):
                row, some = start, names[first : first + at_once]
                for part in _batches(self.path, self.file, group, some, dtype):
                    values[row : row + len(part), first : first + at_once] = part
                    row += len(part)
            start += self.file.metadata.row_group(group).num_rows
        return Stored(values, dtype, list(names))

    def partitions(self, names: Sequence[str]) -> list[Callable[[], pd.DataFrame]]:
        read = partial(_row_groups, os.path.abspath(self.path), names, self.dtype(names))
        n_groups = self.file.num_row_groups
        each = 8 * len(names) * self.n_rows // n_groups
        size = min(PARTITION_BYTES, each * n_groups // 8)
        return [partial(read, range(at.start, at.stop)) for at in blocks(n_groups, each, size)]

    def _column(self, name: str, n_rows: int) -> pd.Series:
        import pyarrow as pa

        parts, size = [], 0
        with parquet_errors(self.path):
            for batch in self.file.iter_batches(min(n_rows, 1 << 16), columns=[name]):
                parts.append(batch.column(name))
                if (size := size + batch.num_rows) >= n_rows:
                    break
            column = pa.chunked_array(parts)[:n_rows]
            if name in self.numbers and (column.null_count or pa.types.is_decimal(column.type)):
                return pd.Series(_floats(column), name=name)
            return column.to_pandas(date_as_object=False).rename(name)

    def dtype(self, names: Sequence[str]) -> Any:
        kinds = self.head(names, 1).dtypes
        if np.result_type(*kinds) != np.float32:
            return np.float64
        # A gap makes a column of whole numbers float64.
        whole = (name for name in names if kinds[name].kind != "f")
        gaps = any(self._column(name, self.n_rows).dtype == np.float64 for name in whole)
        return np.float64 if gaps else np.float32


def _parquet_file(path: str) -> Any:
    from pyarrow import parquet

    # With a buffer, a column is read page by page rather than a row group at a time.
    return parquet.ParquetFile(path, buffer_size=1 << 16, pre_buffer=False)


def _batches(path: str, file: Any, group: int, names: Sequence[str], dtype: Any) -> Iterator[Any]:
    with parquet_errors(path):
        for batch in file.iter_batches(1 << 13, row_groups=[group], columns=list(names)):
            yield np.array([_floats(batch.column(name)) for name in names], dtype).T


def _floats(column: Any) -> Any:
    from pyarrow import types

    if types.is_decimal(column.type):  # By way of text, which rounds to the nearest float.
        column = column.cast("string")
    return column.cast("float64", safe=False).to_numpy(zero_copy_only=False)


def _row_groups(path: str, names: Sequence[str], dtype: Any, groups: range) -> pd.DataFrame:
    with parquet_errors(path):
        file = _parquet_file(path)
    parts = [part for group in groups for part in _batches(path, file, group, names, dtype)]
    values = np.empty((sum(map(len, parts)), len(names)), dtype)
    return pd.DataFrame(np.concatenate([values[:0], *parts], out=values), None, names, copy=False)
