"""Launch code for ``placing.cu``, which assigns rows to boxes, flats and centres."""

from typing import Any

import numpy as np
from scipy.linalg import null_space

from gpusub.backends.cuda.launching import one_each, upload
from gpusub.backends.portable.centres import Centres
from gpusub.backends.portable.flats import border, unit_of
from gpusub.backends.types import Array, Bools, Box, Flat, Ints

_THREADS = 256  # as in placing.cu


def holds(values: Array, dtype: Any, box: Box) -> Bools:
    """Return a mask of the rows in a box, whose bounds must have the table's precision."""
    (n, d), bounds = values.shape, (upload(box.lower), upload(box.upper))
    arguments = values, np.int64(n), d, upload(box.dims, np.int32), len(box.dims), *bounds
    return one_each("mark_box", dtype, n, _THREADS, arguments, np.uint8).view(bool)


def lowest_flat(values: Array, dtype: Any, dims: Ints, flats: list[Flat]) -> Ints:
    """Assign each row to the nearest of the lowest flats that hold it, or -1.

    Distances come from each flat's normals, so that a thread needs no array of its own.
    """
    (n, d), unit = values.shape, unit_of(flats)
    if not flats:
        return np.full(n, -1)
    normals = [null_space(flat.basis).T / unit for flat in flats]
    model = (
        upload(np.array([flat.origin for flat in flats]), np.float64),
        upload(np.cumsum([0, *map(len, normals)]), np.int32),
        upload(np.vstack(normals), np.float64),
        upload(np.array([(border(flat, unit), flat.dimension) for flat in flats])),
    )
    arguments = values, np.int64(n), d, upload(dims, np.int32), len(dims), len(flats), *model
    return one_each("lowest_flat", dtype, n, _THREADS, arguments, np.int32)


def nearest(values: Array, dtype: Any, rows: Ints, centres: Centres) -> Ints:
    """Return the index of the nearest centre for each of ``rows``."""
    listed = upload(rows, np.int64), np.int64(len(rows)), len(centres.offsets)
    arguments = values, values.shape[1], *listed, *(upload(a, np.float64) for a in centres)
    return one_each("nearest_centre", dtype, len(rows), _THREADS, arguments, np.int32)
