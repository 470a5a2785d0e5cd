"""Kernels for axis-parallel boxes: which rows a box holds, and the box around some rows."""

from itertools import pairwise
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Bools, Box, Floats, Ints


def in_precision(box: Box, dtype: Any) -> Box:
    """Cast a box's bounds to ``dtype``, rounding inward so that it holds the same values."""
    with np.errstate(over="ignore"):
        lower, upper = box.lower.astype(dtype), box.upper.astype(dtype)
        lower = np.where(lower < box.lower, np.nextafter(lower, dtype(np.inf)), lower)
        upper = np.where(upper > box.upper, np.nextafter(upper, dtype(-np.inf)), upper)
    return Box(box.dims.astype(np.int64), lower, upper)


def holds(values: Array, box: Box) -> Bools:
    """Return whether each row of ``values`` lies in ``box``."""
    xp = array_namespace(values)
    dims, lower, upper = (asarray_like(part, values) for part in box)
    held = []
    for part in blocks(values.shape[0], len(box.dims)):
        own = xp.take(values[part, :], dims, axis=1)
        held.append(xp.all((own >= lower) & (own <= upper), axis=1))
    return to_host(xp.concat(held))


def label_hulls(values: Array, labels: Ints | None, starts: Ints, dims: Ints) -> Floats:
    """Return the minimum and maximum of each label's rows in its columns, ignoring NaN.

    Label k has the columns ``dims[starts[k]:starts[k + 1]]``. Without ``labels``, all rows have 0.
    """
    xp, ends = array_namespace(values), np.empty((2, len(dims)))
    for k, (a, b) in enumerate(pairwise(starts)):
        rows = np.arange(values.shape[0]) if labels is None else np.flatnonzero(labels == k)
        lower = xp.full(int(b - a), xp.inf, dtype=values.dtype, device=device(values))
        upper = -lower
        columns, chosen = (
            asarray_like(dims[a:b].astype(np.int64), values),
            asarray_like(rows, values),
        )
        for part in blocks(len(rows), values.shape[1]):
            own = xp.take(xp.take(values, chosen[part], axis=0), columns, axis=1)
            missing = xp.isnan(own)
            lower = xp.minimum(lower, xp.min(xp.where(missing, lower, own), axis=0))
            upper = xp.maximum(upper, xp.max(xp.where(missing, upper, own), axis=0))
        ends[:, a:b] = to_host(xp.stack([lower, upper]))
    return ends
