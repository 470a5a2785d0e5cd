"""Launch code for ``categories.cu``."""

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.launching import empty, launch_over, upload, zeros
from gpusub.backends.portable.categories import Factorized, factorize
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array

_THREADS, _EMPTY = 256, np.uint64(0x8000000000000001)  # as in categories.cu
_MOST_SLOTS = 2048  # twice the categories that ROCAT takes in a column


def factorize_columns(given: Array) -> list[Factorized]:
    """Encode each column's distinct values as integers, with a hash table on the GPU.

    A column with too many values for the hash table goes to the portable ``factorize``.
    """
    xp, (n, d) = array_namespace(given), given.shape
    own = np.dtype(str(given.dtype).rpartition(".")[2])
    dtype = np.int64 if own.kind != "f" else np.float64 if own.itemsize > 4 else np.float32
    values = runtime.library().ascontiguousarray(
        xp.astype(given, getattr(xp, dtype.__name__), copy=False)
    )
    n_slots = min(_MOST_SLOTS, 2 << n.bit_length())
    table = zeros((d, n_slots + 1, 2), np.uint64)
    arguments = values, np.int64(n), d, n_slots, table
    launch_over("collect_values", dtype, n * d, _THREADS, *arguments)
    keys, rows_left = np.moveaxis(to_host(table), 2, 0)
    order = np.argsort(~rows_left, axis=1, kind="stable")
    numbers, places = upload(np.argsort(order, axis=1), np.int32), empty((d, n), np.int32)
    launch_over("place_values", dtype, n * d, _THREADS, *arguments, numbers, places)
    result = []
    for j in range(d):
        found = keys[j, order[j, : np.count_nonzero(rows_left[j])]] ^ _EMPTY
        distinct = found.view(np.float64 if own.kind == "f" else np.int64).astype(own).tolist()
        result.append(factorize(given[:, j]) if keys[j, -1] else (places[j, :], distinct))
    return result
