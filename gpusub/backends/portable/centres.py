"""Assignment of rows to the nearest centre, under one metric for all centres."""

from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Bools, Floats, Ints


class Centres(NamedTuple):
    """A nearest-centre classifier. The nearest maximises ``(row - origin) @ weights + offsets``."""

    origin: Floats  # d; also stands in for missing values
    weights: Floats  # d by centres
    offsets: Floats  # centres
    needs: Bools  # d by centres: a row that lacks one of these columns cannot join


def nearest(values: Array, rows: Ints, centres: Centres) -> Ints:
    """Return the nearest centre that each of some rows may join, or -1."""
    xp = array_namespace(values)
    origin, weights, offsets, needs = (
        asarray_like(np.asarray(a, np.float64), values) for a in centres
    )
    chosen = asarray_like(rows, values)
    labels = [asarray_like(np.empty(0, dtype=np.int64), values)]
    for part in blocks(len(rows), 4 * values.shape[1]):
        block = xp.astype(xp.take(values, chosen[part], axis=0), xp.float64)
        missing = xp.isnan(block)
        barred = xp.astype(missing, xp.float64) @ needs > 0
        scores = xp.where(missing, 0.0, block - origin) @ weights + offsets
        best = xp.argmax(xp.where(barred, -xp.inf, scores), axis=1)
        labels.append(xp.where(xp.all(barred, axis=1), -1, best))
    return to_host(xp.concat(labels))
