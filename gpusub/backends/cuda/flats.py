"""Launch code for ``likeliest.cu``, which assigns rows to flats."""

from typing import Any

import numpy as np

from gpusub.backends.cuda.launching import one_each, upload
from gpusub.backends.portable.likeliest import Quadrics
from gpusub.backends.types import Array, Ints

_FLAT_THREADS = 256  # likeliest.cu


def likeliest_flat(values: Array, dtype: Any, flats: Quadrics) -> Ints:
    """Assign each row to the likeliest of the lowest flats that hold it, or -1, in one launch."""
    n, d = values.shape
    arguments = values, np.int64(n), d, len(flats.scalars), *map(upload, flats)
    return one_each("likeliest_flat", dtype, n, _FLAT_THREADS, arguments, np.int32)
