"""The settings that SEPC and STATPC pass to the mixture's search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.tables.units import Units

ROWS_NEEDED = 50  # A sample shows a cluster if it holds this many of its rows.
FIRST_ROWS = 2048  # So these show a cluster of 2.5%. A search starts with them.


class Settings(NamedTuple):
    """The arguments of a search."""

    on_anchors: Callable[[int], object]  # reports progress
    significance: float = 0.01  # the accepted chance of a false cluster
    # The same for a false column, if that is to be less than its parameter cost gives.
    column_significance: float = 1.0
    min_size: int | None = None  # in the table, if the user set it
    least_rows: int = 0  # the same in the sample, which the fit works out
    min_dims: int = 1
    n_clusters: int | None = None
    overlapping: bool = False
    assign_outliers: bool = False
    ranks_supports: bool = False  # whether STATPC's windows propose too
    width: Floats | None = None
    windows: Ints = np.empty(0, int)  # in pairs of columns, where a rare box may lie
    units: Units | None = None  # in which rules are round
    n_levels: Ints | None = None  # of each column, or 0 if it holds numbers

    @property
    def exactly(self) -> bool:
        """Whether exactly ``n_clusters`` clusters must cover the table, even if it has fewer."""
        return self.assign_outliers and self.n_clusters is not None
