"""Launch code for SUBCLU's kernels, ``density.cu``."""

from typing import Any

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.binning import probe_rows
from gpusub.backends.cuda.launching import (
    empty,
    launch_over,
    one_each,
    upload,
)
from gpusub.backends.portable.density import Density
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array, Bools, Floats, Ints

_THREADS = 128  # as in density.cu


class CudaDensity(Density):
    """DBSCAN on a GPU, by comparing all pairs of rows. A batch of subspaces takes four launches."""

    def __init__(self, values: Array, dtype: Any, eps: float) -> None:
        super().__init__(values, eps)
        self.dtype = dtype
        # From these, most values are small enough for float32 to tell their distances.
        rows = upload(probe_rows(values.shape[0]))
        probe = to_host(array_namespace(values).take(values, rows, axis=0)).astype(np.float64)
        self.origins = np.ma.median(np.ma.masked_invalid(probe), axis=0).filled(0)
        with np.errstate(divide="ignore"):
            self.scale = 1 / np.sqrt(np.float64(self.reach))

    def dbscan(self, subspaces: Ints, allowed: Bools, min_samples: int) -> tuple[Ints, Bools]:
        owners, rows = np.nonzero(allowed)
        starts = owners.searchsorted(np.arange(len(allowed) + 1))
        n, there = len(rows), upload(owners, np.int32)
        points = *self._gathered(subspaces, rows, there), there, upload(starts, np.int32)
        parents = empty(n, np.int32)
        launch_over("find_cores", None, n, _THREADS, *points, min_samples, parents)
        launch_over("link_cores", None, n, _THREADS, *points, parents)
        found = one_each("label_points", None, n, _THREADS, (*points, parents), np.int32)
        roots, is_core = np.divmod(found, 2)
        before = np.append(0, np.cumsum(roots == np.arange(n)))  # how many roots
        labels, cores = np.full(allowed.shape, -1, dtype=np.int32), np.zeros_like(allowed)
        labels[allowed] = np.where(roots < 0, -1, before[roots] - before[starts[owners]])
        cores[allowed] = is_core
        return labels, cores

    def near(self, rows: Ints, dims: Ints, targets: Floats) -> Bools:
        points = self._gathered(dims[None], rows, upload(np.zeros(len(rows), np.int32)))
        with np.errstate(all="ignore"):
            rough = ((targets - self.origins[dims]) * self.scale).astype(np.float32)
        arguments = *points, upload(targets, np.float64), upload(rough), len(targets)
        return one_each("mark_near", None, len(rows), _THREADS, arguments, np.uint8).view(bool)

    def _gathered(self, subspaces: Ints, rows: Ints, owners: Array) -> tuple[Any, ...]:
        """Copy rows in their subspaces into points, and return the kernels' leading arguments."""
        n, k = len(rows), subspaces.shape[1]
        points = [empty((n, k), each) for each in (np.float64, np.float32)]
        table = self.values, self.values.shape[1], upload(subspaces, np.int32), k
        arguments = (
            *table,
            upload(rows, np.int64),
            owners,
            n,
            upload(self.origins),
            self.scale,
            *points,
        )
        launch_over("gather_points", self.dtype, n, _THREADS, *arguments)
        return *points, n, k, np.float64(self.reach)
