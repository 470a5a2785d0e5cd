"""The settings and sample size of CASH's default fit."""

from typing import NamedTuple

FEWEST_ROWS = 10  # of a flat, or of a repeated value
_ROWS_NEEDED = 50  # of the smallest flat, in the sample


class Arguments(NamedTuple):
    """The estimator's arguments, as the default fit uses them."""

    min_size: int
    share: float  # min_size over the table's rows
    single_columns: bool  # whether the user has set min_size
    tolerance: float | None
    max_splits: int | None
    n_clusters: int | None
    connected: bool
    target: int | None


def sample_size(n_rows: int, min_size: int, least: int = 2048) -> int:
    """Return the number of rows that the search works on."""
    return min(n_rows, max(least, _ROWS_NEEDED * n_rows // min_size))
