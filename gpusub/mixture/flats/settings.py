"""What CASH tells the search."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Flat, Floats, Ints


class Candidate(NamedTuple):
    """A first guess at a flat, in some of the columns that were offered, and the rows behind it."""

    dims: Ints
    flat: Flat
    rows: Ints


# Takes unexplained points, the fewest of them in a flat, and whether to look thoroughly. Gives, for
# each of its ways of proposing, candidates in the order in which they should be tried.
Proposer = Callable[[Floats, int, bool, np.random.Generator], Iterable[Iterable[Candidate]]]


class Settings(NamedTuple):
    """Sizes count the sample's rows, and distances are in its scaled units."""

    propose: Proposer
    min_size: int
    rounding: float  # a distance that the table's precision cannot tell from 0
    tolerance: float | None = None
    n_clusters: int | None = None
    single_columns: bool = False  # whether "x = 3" alone makes a flat in any table
