"""A column's mean or median, where someone wrote it in for the missing cells."""

import math

import numpy as np

from gpusub.backends.types import Floats

_LEAST_VALUES = 12  # With fewer different ones, a frequent value is an answer on a scale.
_NEIGHBOURS = 3  # values on each side
_CONTRAST = 3  # times as frequent as any of them, which a smooth density never is
_LEAST_CELLS = 6  # Rounding alone makes a value occur three to five times among single ones.
_STANDARD_ERRORS = 4  # The column is a sample, whose mean and median are not the table's.


def filled_value(column: Floats) -> float | None:
    """The value of a spike at the centre of a sorted column, if there is one."""
    n = len(column)
    if not (column[_LEAST_CELLS - 1 :] == column[: max(n - _LEAST_CELLS + 1, 0)]).any():
        return None
    starts = np.flatnonzero(np.diff(column, prepend=-np.inf))
    values, counts = column[starts], np.diff(starts, append=n)
    if len(values) < _LEAST_VALUES:
        return None
    slack, scaled = _STANDARD_ERRORS / math.sqrt(n), (values - values[0]) / np.ptp(values)
    deviations = np.abs(scaled - counts @ scaled / n)
    at_mean = deviations <= slack * math.sqrt(counts @ deviations**2 / n)
    at_median = np.abs(starts + counts / 2 - n / 2) <= (counts + slack * n) / 2
    padded = np.pad(counts, _NEIGHBOURS, constant_values=n)  # A spike at an end is a limit.
    around = np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS).max(axis=1)
    usual = np.maximum(around[: len(counts)], around[_NEIGHBOURS + 1 :])
    is_spike = (counts >= _CONTRAST * (usual + 1)) & (2 * counts < n) & (at_mean | at_median)
    return float(values[np.argmax(counts * is_spike)]) if is_spike.any() else None
