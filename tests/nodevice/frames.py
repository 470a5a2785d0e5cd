"""A stand-in for cuDF 26.10's frames and series, which refuses what their source refuses.

Its values are pandas'. Where cuDF makes new columns, it asks CuPy's allocator for their bytes.
"""

import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat_dispatch


def _allocated(data):
    """Return a frame of new columns. As with RMM, a lack of memory is ``std::bad_alloc``."""
    import cupy

    try:
        cupy.empty(int(pd.DataFrame(data).memory_usage(index=False).sum()), np.uint8)
    except MemoryError:
        raise MemoryError("std::bad_alloc: out_of_memory: CUDA error") from None
    return CudfFrame(data)


class _Indexer:
    def __init__(self, indexer):
        self.indexer = indexer

    def __getitem__(self, key):
        has_all_rows = isinstance(key, tuple) and key[0] == slice(None)
        return (CudfFrame if has_all_rows else _allocated)(self.indexer[key])


class CudfFrame:
    """It has no ``nbytes``, and cannot be iterated or turned into a host array in passing."""

    def __init__(self, data):
        self._data = data

    columns = property(
        lambda self: self._data.columns, lambda self, new: setattr(self._data, "columns", new)
    )
    dtypes = property(lambda self: self._data.dtypes)
    shape = property(lambda self: self._data.shape)
    ndim = property(lambda self: self._data.ndim)
    iloc = property(lambda self: _Indexer(self._data.iloc))

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a host NumPy array is not allowed")

    def __iter__(self):
        raise TypeError("DataFrame object is not iterable")

    def __len__(self):
        return len(self._data)

    def __getitem__(self, key):
        return CudfFrame(self._data[key])

    def __setitem__(self, key, values):
        self._data[key] = _allocated(values)._data

    def copy(self, deep=True):
        return (_allocated if deep else CudfFrame)(self._data.copy(deep=deep))

    def rename(self, columns):
        return _allocated(self._data.rename(columns=columns))

    def head(self, n):
        return _allocated(self._data.head(n))

    def astype(self, dtype):
        return _allocated(self._data.astype(dtype))

    def memory_usage(self, deep=False):
        return _allocated(self._data.memory_usage(deep=deep))._data

    def to_pandas(self):
        return self._data.copy()

    def to_cupy(self, dtype=None, na_value=None):
        import cupy

        for _, column in pd.DataFrame(self._data).items():  # It fills before it casts.
            if column.dtype.kind in "iub" and column.hasnans:
                raise TypeError(f"Cannot safely cast non-equivalent float to {column.dtype}")
        return cupy.asarray(np.ascontiguousarray(self._data.to_numpy(dtype).T)).T


@concat_dispatch.register(CudfFrame)
def _joined_on_the_device(parts, **_):
    return _allocated(pd.concat([part._data for part in parts]))
