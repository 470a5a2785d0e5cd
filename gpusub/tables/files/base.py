"""The interface of a table file that can be read in blocks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from gpusub.tables.levels import Levels
from gpusub.tables.memory import MemoryBudget
from gpusub.tables.reader import RowReader

PARTITION_BYTES = 128 << 20


class TableFile:
    """A file whose columns of numbers can be read in blocks."""

    path: str
    names: list[str]  # of all columns
    numbers: list[str]  # of those that hold numbers
    keys: Sequence[str] = ()  # of an index that was saved with the table
    has_names = True  # of its own
    n_rows: int

    def head(self, names: Sequence[str], n_rows: int) -> pd.DataFrame:
        """Return the first rows of some columns of any type."""
        raise NotImplementedError

    def spelled(self, names: Sequence[str]) -> Iterator[pa.Table]:
        """Yield some columns as text, in consecutive blocks of rows."""
        raise NotImplementedError

    def dtype(self, names: Sequence[str]) -> Any:
        """Return the float type in which a DataFrame of some columns would be fitted."""
        raise NotImplementedError

    def stored(self, names: Sequence[str], memory: MemoryBudget) -> RowReader:
        """Return a reader of some numeric columns."""
        return self.with_levels(names, memory, {})

    def with_levels(
        self, names: Sequence[str], memory: MemoryBudget, levels: Mapping[int, Levels | None]
    ) -> RowReader:
        """Return a reader of some columns, with category codes at the keys of ``levels``.

        Where a value of ``levels`` is None, the column's categories are counted first.
        """
        raise NotImplementedError

    def partitions(
        self, names: Sequence[str], categories: Sequence[str] = ()
    ) -> list[Callable[[], pd.DataFrame]]:
        """Return a function for each partition, which reads it on any machine with this path."""
        raise NotImplementedError
