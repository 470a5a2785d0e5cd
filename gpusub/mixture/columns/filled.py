"""Detection of missing cells that were imputed with the column's mean or median."""

import numpy as np
from scipy.ndimage import maximum_filter

from gpusub.backends.types import Floats

_LEAST_VALUES = 12  # With fewer different ones, a frequent value is an answer on a scale.
_NEIGHBOURS = 3  # values on each side
_CONTRAST = 3  # times as frequent as any of them, which a smooth density never is
_STANDARD_ERRORS = 4  # The column is a sample, whose mean and median are not the table's.


def filled_value(column: Floats) -> float | None:
    """Return the value of a spike at the mean or median of a sorted column, if there is one."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) < _LEAST_VALUES or counts.max() < 2 * _CONTRAST:
        return None
    n, scaled = len(column), column / np.abs(values).max()
    ends, slack = counts.cumsum(), _STANDARD_ERRORS / np.sqrt(n)
    is_central = np.abs(scaled[ends - 1] - scaled.mean()) <= slack * scaled.std()
    is_central |= np.abs(2 * ends - counts - n) <= counts + slack * n
    # A spike at an end is a limit.
    around = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1) != 0
    usual = maximum_filter(counts, footprint=around, mode="constant", cval=n)
    is_spike = (counts >= _CONTRAST * (usual + 1)) & (2 * counts < n) & is_central
    return float(values[np.argmax(counts * is_spike)]) if is_spike.any() else None
