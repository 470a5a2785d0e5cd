"""The arguments of a search."""

from typing import NamedTuple


class Settings(NamedTuple):
    """``min_size`` counts the rows that the search sees, which may be a sample."""

    min_size: int
    tolerance: float | None
    max_splits: int | None
    rounding: float  # a distance that the table's precision cannot tell from 0
