"""What a file offers a fit in blocks."""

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
        """The first rows of some columns of any type."""
        raise NotImplementedError

    def spelled(self, names: Sequence[str]) -> Iterator[pa.Table]:
        """Some columns as text, in consecutive parts."""
        raise NotImplementedError

    def dtype(self, names: Sequence[str]) -> Any:
        """The floats that a DataFrame of some columns would be fitted as."""
        raise NotImplementedError

    def stored(self, names: Sequence[str], memory: MemoryBudget) -> RowReader:
        """Return a reader of some numeric columns."""
        return self.with_levels(names, memory, {})

    def with_levels(
        self, names: Sequence[str], memory: MemoryBudget, levels: Mapping[int, Levels | None]
    ) -> RowReader:
        """As ``stored``, with categories at some places. Levels that are None are counted first."""
        raise NotImplementedError

    def partitions(
        self, names: Sequence[str], categories: Sequence[str] = ()
    ) -> list[Callable[[], pd.DataFrame]]:
        """Functions that each read some rows, on any machine that has the file at this path."""
        raise NotImplementedError
