"""A table on a GPU."""

from contextlib import AbstractContextManager
from typing import Self

import numpy as np

from gpusub._types import Array, Floats, Ints
from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.cells import CudaCells
from gpusub.backends.cuda.codes import CudaCodes, encode
from gpusub.backends.cuda.flats import CudaNearFlats, likeliest_flat
from gpusub.backends.cuda.hulls import label_hulls
from gpusub.backends.cuda.launching import upload
from gpusub.backends.cuda.neighbours import CudaNeighbours
from gpusub.backends.cuda.supports import CudaSupports
from gpusub.backends.cuda.trials import CudaTrials
from gpusub.backends.portable.codes import Bytes
from gpusub.backends.portable.likeliest import Quadrics
from gpusub.backends.portable.table import Table
from gpusub.backends.portable.transfer import to_host


class CudaTable(Table):
    """The ``cuda`` back end. What it does not override runs as Array API code on CuPy."""

    name = "cuda"

    def __init__(self, values: Array) -> None:
        cupy = runtime.require_gpu()
        there = runtime.holds(values)
        with runtime.on_device(values.device if there else None):
            # A RawKernel ignores strides. A table that is row by row already is not copied.
            if there:
                super().__init__(cupy.ascontiguousarray(values))
            else:
                super().__init__(cupy.asarray(np.ascontiguousarray(to_host(values))))

    def in_use(self) -> AbstractContextManager[object]:
        return runtime.on_device(self.values.device)

    def like(self, host: Floats) -> Self:
        return self._with(upload(host))

    def _label_hulls(self, labels: Ints | None, starts: Ints, dims: Ints) -> Floats:
        return label_hulls(self.values, self.dtype, labels, starts, dims)

    def likeliest_flat(self, targets: Quadrics) -> Ints:
        return likeliest_flat(self.values, self.dtype, targets)

    def near_flats(self, columns: Floats) -> CudaNearFlats:
        return CudaNearFlats(columns)

    def encode(self, dims: Ints, edges: Floats) -> CudaCodes:
        return encode(self.values, self.dtype, dims, edges)

    def codes(self, host: Bytes) -> CudaCodes:
        return CudaCodes(upload(host.T))

    def neighbours(self, places: Bytes) -> CudaNeighbours:
        return CudaNeighbours(places)

    def cells(self, points: Floats) -> CudaCells:
        return CudaCells(points)

    def supports(self, points: Floats) -> CudaSupports:
        return CudaSupports(points)

    def trials(self, rows: Ints, width: Floats) -> CudaTrials:
        return CudaTrials(self, rows, width.astype(self.dtype))
