"""Rows against axis-parallel boxes."""

from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

from gpusub._types import Array, Bools, Box, Ints
from gpusub.backends.portable.transfer import beside, blocks, to_host


def in_precision(box: Box, dtype: Any) -> Box:
    """The box with bounds of ``dtype``, rounded inward so that it holds the same values."""
    with np.errstate(over="ignore"):
        lower, upper = box.lower.astype(dtype), box.upper.astype(dtype)
        lower = np.where(lower < box.lower, np.nextafter(lower, dtype(np.inf)), lower)
        upper = np.where(upper > box.upper, np.nextafter(upper, dtype(-np.inf)), upper)
    return Box(box.dims.astype(np.int64), lower, upper)


def holds(values: Array, box: Box) -> Bools:
    """Whether each row of ``values`` meets every interval of ``box``."""
    xp = array_namespace(values)
    dims, lower, upper = (beside(part, values) for part in box)
    held = []
    for part in blocks(values.shape[0], len(box.dims)):
        own = xp.take(values[part, :], dims, axis=1)
        held.append(xp.all((own >= lower) & (own <= upper), axis=1))
    return to_host(xp.concat(held))


def hull(values: Array, rows: Ints, dims: Ints) -> Box:
    """The least and greatest value of some rows in some columns, NaN apart."""
    xp = array_namespace(values)
    lower = xp.full(len(dims), xp.inf, dtype=values.dtype, device=device(values))
    upper = -lower
    columns, chosen = beside(dims, values), beside(rows, values)
    for part in blocks(len(rows), values.shape[1]):
        own = xp.take(xp.take(values, chosen[part], axis=0), columns, axis=1)
        missing = xp.isnan(own)
        lower = xp.minimum(lower, xp.min(xp.where(missing, lower, own), axis=0))
        upper = xp.maximum(upper, xp.max(xp.where(missing, upper, own), axis=0))
    ends = to_host(xp.stack([lower, upper])).astype(np.float64)
    return Box(dims, ends[0], ends[1])
