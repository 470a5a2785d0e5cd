"""Numbering of a column's distinct values, on the array's own device."""

from typing import Any

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.transfer import asarray_like, to_host
from gpusub.backends.types import Array

# Each cell's place among the distinct values, and those in order of appearance.
Factorized = tuple[Array, list[Any]]


def factorize(column: Array) -> Factorized:
    """Return each cell's number and the distinct values, in order of appearance. NaN is a value."""
    xp, missing = array_namespace(column), column != column
    if column.dtype == xp.bool:  # which cannot be searched
        places, flags = factorize(xp.astype(column, xp.uint8))
        return places, list(map(bool, flags))
    values = xp.sort(xp.unique_values(xp.where(missing, xp.zeros_like(column), column)))
    numbers = xp.where(missing, values.shape[0], xp.searchsorted(values, column))
    # PyTorch has no unique_all. After a stable sort, each value's first row begins its run.
    used, rows = xp.sort(xp.unique_values(numbers)), xp.argsort(numbers, stable=True)
    order = np.argsort(to_host(xp.take(rows, xp.searchsorted(xp.take(numbers, rows), used))))
    distinct = [*to_host(values).tolist(), np.nan]
    places = xp.take(asarray_like(np.argsort(order), column), xp.searchsorted(used, numbers))
    return places, [distinct[i] for i in to_host(used)[order]]
