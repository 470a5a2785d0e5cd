"""Launch code for ``hulls.cu``."""

from typing import Any

import numpy as np

from gpusub.backends.cuda.launching import launch_over, upload, zeros
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array, Floats, Ints

_THREADS = 256  # as in hulls.cu, where a block takes as many rows
_SIGN = np.uint64(1 << 63)


def label_hulls(values: Array, dtype: Any, labels: Ints | None, starts: Ints, dims: Ints) -> Floats:
    """Return the bounding box of each label's rows in that label's columns, in one launch."""
    n, d = values.shape
    bounds = zeros((len(dims), 2), np.uint64)
    given = upload(np.zeros(1) if labels is None else labels, np.int32), int(labels is not None)
    arguments = values, np.int64(n), d, *given, upload(starts), upload(dims), bounds
    launch_over("label_hulls", dtype, n, _THREADS, *arguments)
    keys = to_host(bounds).T
    ends = np.where(keys >= _SIGN, keys ^ _SIGN, ~keys).view(np.float64)
    return np.where(keys == 0, -np.inf, ends) * [[-1], [1]]
