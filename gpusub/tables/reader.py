"""Conversion of a host table to floats, a part at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpusub.backends.types import Floats, Ints
from gpusub.tables.levels import Levels
from gpusub.tables.units import Units, in_units


@dataclass(frozen=True, eq=False)
class RowReader:
    """A reader of rows as floats, from a numeric array, a memory map or a DataFrame."""

    values: Any
    dtype: Any  # float32 or float64
    names: list[str] | None = None
    columns: Ints | None = None  # of an array, if not all are wanted
    units: Units | None = None
    levels: dict[int, Levels] | None = None  # of the columns that hold the numbers of levels

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of selected columns."""
        return len(self.values), self.values.shape[1] if self.columns is None else len(self.columns)

    def read(self, rows: slice | Ints) -> Floats:
        """Return some rows as floats, without a copy where no conversion is needed."""
        part = (
            self.values.iloc[rows] if isinstance(self.values, pd.DataFrame) else self.values[rows]
        )
        if self.columns is not None:
            part = np.take(part, self.columns, axis=1)
        return np.asarray(in_units(host_floats(part, self.dtype), self.units))

    def head(self) -> Any:
        """Return the first row, as a DataFrame if the columns have names."""
        row = self.read(slice(1))
        return row if self.names is None else pd.DataFrame(row, columns=self.names)


def host_floats(part: Any, dtype: Any) -> Floats:
    """Convert an array or DataFrame to floats, with NaN for missing values."""
    if isinstance(part, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(part.astype(dtype), np.nan))
    if isinstance(part, pd.DataFrame) and not all(isinstance(t, np.dtype) for t in part.dtypes):
        part = part.astype(dtype)
    return np.asarray(part, dtype)
