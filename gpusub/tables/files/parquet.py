"""A reader of a Parquet file or a folder of them, a few pages at a time."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet, types

from gpusub.backends.portable.transfer import blocks
from gpusub.tables.files.base import PARTITION_BYTES, TableFile
from gpusub.tables.levels import Levels, added, value_counts
from gpusub.tables.memory import MemoryBudget
from gpusub.tables.names import unique_names
from gpusub.tables.reader import RowReader

MAGIC = b"PAR1\x15"
_COLUMN_BYTES = 4 << 20  # what the reader may hold for a column: pages and a dictionary
_NUMBERS = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
_OWN_TYPES = (types.is_dictionary, types.is_timestamp, types.is_date, types.is_duration)


def parts_in(folder: str) -> list[str]:
    """Return a folder's Parquet files in natural order, with part-2 before part-10."""

    def is_part(path: Path) -> bool:
        """Return whether a path is a Parquet file that is not hidden."""
        if not path.is_file() or any(p[0] in "._" for p in path.relative_to(folder).parts):
            return False
        with open(path, "rb") as file:
            return path.suffix == ".parquet" or file.read(len(MAGIC)) == MAGIC

    def order(path: str) -> list[Any]:
        """Return the key that sorts numbers within a path by value."""
        return [int(p) if i % 2 else p for i, p in enumerate(re.split(r"([0-9]+)", path))]

    # Only folders such as year=2024 belong to a table, so a wrong path is not searched for long.
    def walk(path: Path) -> Iterator[Path]:
        """Yield a folder's entries, descending only into Hive partitions."""
        for each in path.iterdir():
            yield from walk(each) if each.is_dir() and "=" in each.name else [each]

    return sorted(map(str, filter(is_part, walk(Path(folder)))), key=order)


class _Part:
    """One file of a Parquet table, open only while it is read, as a folder may have thousands."""

    def __init__(self, path: str, content: bytearray | None, folders: Sequence[str]) -> None:
        self.path, self._content = path, content
        with self._opened() as file:
            schema, meta = file.schema_arrow, file.metadata
        self.sizes = [meta.row_group(i).num_rows for i in range(meta.num_row_groups)]
        self._stored = dict(zip(unique_names(schema.names), schema.names, strict=True))
        self.types = dict(zip(self._stored, schema.types, strict=True))
        pairs = (map(unquote, name.split("=", 1)) for name in folders)
        self._fixed = {key: value for key, value in pairs if key not in self.types}
        self.types |= dict.fromkeys(self._fixed, pa.string())
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        self.index = [name for name in self._stored if name in index]

    def batches(self, names: Sequence[str], groups: range | None = None) -> Iterator[list[Any]]:
        """Yield some columns in batches of a few thousand rows."""
        wanted = {self._stored[name] for name in names if name in self._stored}
        given = [name for name, own in self._stored.items() if own in wanted]
        with self._opened() as file:
            asked = list(dict.fromkeys(map(self._stored.get, given))) or [
                file.schema_arrow.names[0]
            ]
            for batch in file.iter_batches(1 << 13, groups and list(groups), asked):
                # Columns of one name come together, in the file's order.
                places = {own: iter(batch.schema.get_all_field_indices(own)) for own in wanted}
                found = {name: batch.column(next(places[self._stored[name]])) for name in given}
                yield [
                    found[name] if name in found else pa.repeat(self._fixed[name], len(batch))
                    for name in names
                ]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """Open the file, and report damage as a ValueError."""
        source = (
            self.path if self._content is None else pa.BufferReader(pa.py_buffer(self._content))
        )
        try:
            # With a buffer, a column is read page by page rather than a row group at a time.
            with parquet.ParquetFile(source, buffer_size=1 << 16, pre_buffer=False) as file:
                yield file
        except (FileNotFoundError, MemoryError):
            raise
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"{self.path} is a cut or damaged Parquet file ({error}).") from None


class ParquetFile(TableFile):
    """A Parquet table in a file or folder, with a saved pandas index as its keys."""

    def __init__(self, path: str, content: bytearray | None = None) -> None:
        self.path, root = path, os.path.abspath(path)
        if content is None and os.path.isdir(path):
            found = ((own, Path(own).relative_to(root).parts[:-1]) for own in parts_in(root))
            parts = [_Part(own, None, folders) for own, folders in found]
        else:
            parts = [_Part(root if content is None else path, content, ())]
        self.parts = [part for part in parts if sum(part.sizes)]
        if not self.parts:
            raise ValueError(f"{path} has no rows.")
        first, self.n_rows = self.parts[0], sum(sum(part.sizes) for part in self.parts)
        self.names = [name for name in first.types if name not in first.index]
        self.keys = [n for n in first.index if all(n in part.types for part in self.parts)]
        self.keys = [name for name in self.keys if not name.startswith("__index_level_")]
        if not self.names:
            raise ValueError(f"{path} has no columns.")
        for part in self.parts:
            if odd := set(self.names) ^ (set(part.types) - set(part.index)):
                raise ValueError(
                    f'Only one of {first.path} and {part.path} has the column "{min(odd)}". Give a '
                    "folder whose files are parts of one table."
                )
        self.numbers = [name for name in self.names if self._is_number(name)]

    def head(self, names: Sequence[str], n_rows: int) -> pd.DataFrame:
        columns = {}
        for some in (names[at] for at in blocks(len(names), n_rows, 1 << 24)):
            batches, size = [], 0
            for batch in (own for part in self.parts for own in part.batches(some)):
                batches.append(batch)
                if (size := size + len(batch[0])) >= n_rows:
                    break
            for name, chunks in zip(some, zip(*batches, strict=True), strict=True):
                columns[name] = self._series(name, chunks)[:n_rows]
        return pd.DataFrame(columns, copy=False)

    def spelled(self, names: Sequence[str]) -> Iterator[pa.Table]:
        for batch in (own for part in self.parts for own in part.batches(names)):
            yield pa.table(list(map(_strings, batch)), list(names))

    def with_levels(
        self, names: Sequence[str], memory: MemoryBudget, levels: Mapping[int, Levels | None]
    ) -> RowReader:
        """Decode some columns once, into a scratch file if they are large, and return a reader."""
        known = {j: each or self._levels(names[j]) for j, each in levels.items()}
        dtype = self.dtype([name for j, name in enumerate(names) if j not in known])
        values, start = memory.empty((self.n_rows, len(names)), dtype), 0
        at_once = int(min(max(memory.whole / _COLUMN_BYTES, 8), len(names)))
        for part, group in ((p, group) for p in self.parts for group in range(len(p.sizes))):
            for first in range(0, len(names), at_once):
                row, some = start, names[first : first + at_once]
                for batch in part.batches(some, range(group, group + 1)):
                    for j in known.keys() & range(first, first + at_once):
                        cells = self._series(names[j], [batch[j - first]])
                        batch[j - first] = pa.array(known[j].numbers(cells))
                    values[row : row + len(batch[0]), first : first + at_once] = _rows(batch, dtype)
                    row += len(batch[0])
            start += part.sizes[group]
        return RowReader(values, dtype, list(names), levels=known or None)

    def partitions(
        self, names: Sequence[str], categories: Sequence[str] = ()
    ) -> list[Callable[[], pd.DataFrame]]:
        numbers = [name for name in names if name not in categories]
        read = partial(_row_groups, names, numbers, self.dtype(numbers))
        total = 8 * len(names) * self.n_rows
        each = total // sum(len(part.sizes) for part in self.parts)
        return [
            partial(read, part, range(at.start, at.stop))
            for part in self.parts
            for at in blocks(len(part.sizes), each, min(PARTITION_BYTES, total // 8))
        ]

    def dtype(self, names: Sequence[str]) -> Any:
        kinds = {name: {part.types[name] for part in self.parts} for name in names}
        small = {
            pa.float32(),
            pa.float16(),
            pa.bool_(),
            pa.int8(),
            pa.uint8(),
            pa.int16(),
            pa.uint16(),
        }
        if not names:
            return np.float32
        if any(len(own) > 1 or not own <= small for own in kinds.values()):
            return np.float64
        # A gap makes a column of whole numbers float64.
        is_single = np.result_type(*self.head(names, 1).dtypes) == np.float32
        whole = (name for name, own in kinds.items() if not types.is_floating(*own))
        gaps = any(self.head([name], self.n_rows)[name].dtype == np.float64 for name in whole)
        return np.float32 if is_single and not gaps else np.float64

    def _levels(self, name: str) -> Levels:
        """Scan a whole categorical column, and return its common and its rare categories."""
        batches = (own for part in self.parts for own in part.batches([name]))
        return Levels.of(
            reduce(added, (value_counts(self._series(name, each)) for each in batches))
        )

    def _is_number(self, name: str) -> bool:
        """Return whether a column is numeric in every part that gives it a type."""
        kinds = [own for part in self.parts if not types.is_null(own := part.types[name])]
        return bool(kinds) and all(any(test(own) for test in _NUMBERS) for own in kinds)

    def _series(self, name: str, chunks: Sequence[Any]) -> pd.Series:
        """Join a column's Arrow chunks into one Series of a common type."""
        kind, is_mixed = chunks[0].type, len({chunk.type for chunk in chunks}) > 1
        if name in self.numbers:
            has_gaps = any(chunk.null_count for chunk in chunks) and not types.is_floating(kind)
            if is_mixed or has_gaps or types.is_decimal(kind):
                return pd.Series(np.concatenate(list(map(_floats, chunks))))
        elif is_mixed or not any(test(kind) for test in _OWN_TYPES):
            chunks = list(map(_strings, chunks))
        return pa.chunked_array(chunks).to_pandas(date_as_object=False)


def _floats(column: Any) -> Any:
    """Convert an Arrow column to a float64 array, with NaN for null."""
    if types.is_decimal(column.type):  # By way of text, which rounds to the nearest float.
        column = column.cast("string")
    return column.cast("float64", safe=False).to_numpy(zero_copy_only=False)


def _strings(column: Any) -> Any:
    """Convert an Arrow column of any type to strings."""
    try:
        return column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists, records and bytes
        return pa.array([None if c is None else str(c) for c in column.to_pylist()], pa.string())


def _rows(batch: list[Any], dtype: Any) -> Any:
    """Stack a batch's numeric columns into a matrix of rows."""
    return np.array(list(map(_floats, batch)), dtype).T


def _row_groups(
    names: Sequence[str], numbers: list[str], dtype: Any, part: _Part, groups: range
) -> pd.DataFrame:
    """Read some row groups as a DataFrame, with the columns not in ``numbers`` as categories."""
    frames = []
    if numbers:
        parts = [_rows(batch, dtype) for batch in part.batches(numbers, groups)]
        values = np.empty((sum(map(len, parts)), len(numbers)), dtype)
        frames.append(
            pd.DataFrame(
                np.concatenate([values[:0], *parts], out=values), None, numbers, copy=False
            )
        )
    for name in (name for name in names if name not in numbers):
        chunks = [each for (each,) in part.batches([name], groups)]
        frames.append(
            pa.chunked_array(chunks, part.types[name]).to_pandas().astype("category").to_frame(name)
        )
    return frames[0] if len(frames) == 1 else pd.concat(frames, axis=1)[list(names)]
