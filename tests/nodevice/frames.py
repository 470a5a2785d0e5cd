"""A stand-in for cuDF 26.10's frames and series, which refuses what their source refuses."""

import numpy as np
import pandas as pd


class _Indexer:
    def __init__(self, indexer):
        self.indexer = indexer

    def __getitem__(self, key):
        return CudfFrame(self.indexer[key])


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
        self._data[key] = values

    def copy(self, deep=True):
        return CudfFrame(self._data.copy(deep=deep))

    def head(self, n):
        return CudfFrame(self._data.head(n))

    def astype(self, dtype):
        return CudfFrame(self._data.astype(dtype))

    def memory_usage(self, deep=False):
        return self._data.memory_usage(deep=deep)

    def to_pandas(self):
        return self._data.copy()

    def to_cupy(self, dtype=None, na_value=None):
        import cupy

        for _, column in pd.DataFrame(self._data).items():  # It fills before it casts.
            if column.dtype.kind in "iub" and column.hasnans:
                raise TypeError(f"Cannot safely cast non-equivalent float to {column.dtype}")
        return cupy.asarray(np.ascontiguousarray(self._data.to_numpy(dtype).T)).T
