"""``.npy`` files, mapped into memory."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gpusub.backends.portable.transfer import blocks
from gpusub.tables.files.base import PARTITION_BYTES, TableFile
from gpusub.tables.memory import MemoryBudget
from gpusub.tables.reader import RowReader


def mapped(path: str) -> Any:
    """Memory-map the array of an ``.npy`` file, refusing pickled objects."""
    with npy_errors(path):
        return np.asarray(np.load(path, mmap_mode="r"))


def as_matrix(name: str, array: Any) -> Any:
    """Return a file's array as rows by columns, or raise if it has another shape."""
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}. Save it as rows by columns.")
    return array.reshape(len(array), -1)


@contextmanager
def npy_errors(name: str) -> Iterator[None]:
    """Explain a failure to read an ``.npy`` file."""
    try:
        yield
    except FileNotFoundError:
        raise
    except Exception as error:  # A damaged header can raise nearly anything.
        raise ValueError(
            f"{name} is cut, damaged or holds Python objects ({error}). "
            "Save it again as an array of numbers."
        ) from None


class NpyFile(TableFile):
    """A matrix of any type of number, with columns ``x0``, ``x1`` and so on."""

    has_names = False

    def __init__(self, path: str, array: Any) -> None:
        self.path, self.array, self.n_rows = path, array, len(array)
        self.names = self.numbers = [f"x{j}" for j in range(array.shape[1])]

    def head(self, names: Sequence[str], n_rows: int) -> pd.DataFrame:
        return _npy_rows(self.path, names, self.dtype(names), slice(n_rows))

    def spelled(self, names: Sequence[str]) -> Iterator[pa.Table]:
        for at in blocks(self.n_rows, 16 * len(names)):
            yield pa.table(list(self.array[at][:, _positions(names)].T.astype(str)), list(names))

    def dtype(self, names: Sequence[str]) -> Any:
        return np.float32 if self.array.dtype.newbyteorder("=") == np.float32 else np.float64

    def with_levels(self, names: Sequence[str], memory: MemoryBudget, levels: Any) -> RowReader:
        self._refuse_categories(levels)
        columns = None if list(names) == self.names else _positions(names)
        return RowReader(self.array, self.dtype(names), list(names), columns)

    def partitions(
        self, names: Sequence[str], categories: Sequence[str] = ()
    ) -> list[Callable[[], pd.DataFrame]]:
        self._refuse_categories(categories)
        # At least a few, so that a small file does not leave all workers but one idle.
        size = min(PARTITION_BYTES, max(self.array.nbytes // 8, 1 << 20))
        places = blocks(self.n_rows, self.array[0].nbytes, size)
        read = partial(_npy_rows, os.path.abspath(self.path), names, self.dtype(names))
        return [partial(read, place) for place in places]

    def _refuse_categories(self, categories: Any) -> None:
        """Raise if any column is asked for as categories."""
        if categories:
            raise ValueError(f"{self.path} cannot give categories in blocks. Save it as Parquet.")


def _positions(names: Sequence[str]) -> Any:
    """Return the column indices that names such as ``x3`` stand for."""
    return np.array([int(name[1:]) for name in names], dtype=np.int64)


def _npy_rows(path: str, names: Sequence[str], dtype: Any, place: slice) -> pd.DataFrame:
    """Read a slice of rows of some columns of an ``.npy`` file."""
    part = RowReader(as_matrix(path, mapped(path)), dtype, columns=_positions(names)).read(place)
    return pd.DataFrame(part, None, names, copy=False)
