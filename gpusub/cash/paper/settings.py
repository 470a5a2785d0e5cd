"""The arguments of a search."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Floats


class Settings(NamedTuple):
    """``min_size`` counts the rows that the search sees, which may be a sample."""

    min_size: int
    tolerance: float | None
    max_splits: int | None
    rounding: float  # a distance that the table's precision cannot tell from 0


def rounding_of(values: Floats) -> float:
    """``Settings.rounding``, from some rows in the table's own precision."""
    high = np.quantile(np.abs(values), 0.99, axis=0, method="higher").astype(np.float64)
    step = max(2 * float(np.finfo(values.dtype).eps), 1e-13)
    return float(np.linalg.norm(high)) * step or 1e-150
