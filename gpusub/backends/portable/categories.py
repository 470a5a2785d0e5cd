"""Numbering the distinct values of each column, where the array lives."""

from typing import Any

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.transfer import asarray_like, to_host
from gpusub.backends.types import Array

# Each cell's place among the distinct values, and those in order of appearance.
Factorized = tuple[Array, list[Any]]


def factorize(column: Array) -> Factorized:
    """NaN is one more value."""
    xp, missing = array_namespace(column), column != column
    values = xp.sort(xp.unique_values(xp.where(missing, xp.zeros_like(column), column)))
    found = xp.unique_all(xp.where(missing, values.shape[0], xp.searchsorted(values, column)))
    order = np.argsort(to_host(found.indices))
    distinct = [*to_host(values).tolist(), np.nan]
    places = xp.take(asarray_like(np.argsort(order), column), found.inverse_indices)
    return places, [distinct[i] for i in to_host(found.values)[order]]
