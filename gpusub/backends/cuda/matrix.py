"""The ``Matrix`` of the ``cuda`` back end."""

from contextlib import AbstractContextManager, nullcontext
from typing import Self

from gpusub.backends.cuda import clouds, placing, runtime
from gpusub.backends.cuda.cells import CudaCells
from gpusub.backends.cuda.codes import CudaCodes, encode
from gpusub.backends.cuda.density import CudaDensity
from gpusub.backends.cuda.flats import likeliest_flat
from gpusub.backends.cuda.hulls import label_hulls
from gpusub.backends.cuda.launching import upload
from gpusub.backends.cuda.neighbours import CudaNeighbours
from gpusub.backends.cuda.supports import CudaSupports
from gpusub.backends.cuda.tallies import CudaTallies
from gpusub.backends.cuda.trials import CudaTrials
from gpusub.backends.portable.boxes import in_precision
from gpusub.backends.portable.centres import Centres
from gpusub.backends.portable.clouds import Anchors
from gpusub.backends.portable.codes import Bytes
from gpusub.backends.portable.likeliest import Quadrics
from gpusub.backends.portable.matrix import Matrix
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Array, Bools, Box, Flat, Floats, Ints


class CudaMatrix(Matrix):
    """A float matrix on a GPU, whose passes over the rows are CUDA kernels."""

    name = "cuda"

    def __init__(self, values: Array) -> None:
        there = runtime.is_on_gpu(values)
        values = runtime.adopted(values) if there else to_host(values)
        with runtime.on_device(values.device) if there else nullcontext():
            cupy = runtime.require_gpu()
        with runtime.on_device(values.device if there else None):
            # A RawKernel ignores strides. A table that is row by row already is not copied.
            super().__init__(cupy.ascontiguousarray(values) if there else upload(values))

    def in_use(self) -> AbstractContextManager[object]:
        return runtime.on_device(self.values.device)

    def like(self, host: Floats) -> Self:
        return self._with(upload(host))

    def _label_hulls(self, labels: Ints | None, starts: Ints, dims: Ints) -> Floats:
        return label_hulls(self.values, self.dtype, labels, starts, dims)

    def for_small_steps(self, rows: Ints) -> Matrix:
        from gpusub.backends.cpu.matrix import CpuMatrix

        return CpuMatrix(self.fetch(rows), 1)

    def holds(self, box: Box) -> Bools:
        return placing.holds(self.values, self.dtype, in_precision(box, self.dtype))

    def nearest(self, rows: Ints, centres: Centres) -> Ints:
        return placing.nearest(self.values, self.dtype, rows, centres)

    def lowest_flat(self, dims: Ints, targets: list[Flat]) -> Ints:
        return placing.lowest_flat(self.values, self.dtype, dims, targets)

    def likeliest_flat(self, targets: Quadrics) -> Ints:
        return likeliest_flat(self.values, self.dtype, targets)

    def nearest_points(self, points: Ints, queries: Ints) -> Ints:
        return clouds.nearest_points(points, queries)

    def cloud(self, points: Ints, neighbours: Ints) -> clouds.CudaCloud:
        return clouds.CudaCloud(points, neighbours)

    def nearest_plane(self, anchors: Anchors) -> Ints:
        return clouds.nearest_plane(self.values, self.dtype, anchors)

    def encode(self, dims: Ints, edges: Floats) -> CudaCodes:
        return encode(self.values, self.dtype, dims, edges)

    def codes(self, host: Bytes) -> CudaCodes:
        return CudaCodes(upload(host.T))

    def neighbours(self, places: Bytes) -> CudaNeighbours:
        return CudaNeighbours(places)

    def cells(self, columns: Floats) -> CudaCells:
        return CudaCells(upload(columns))

    def supports(self, points: Floats) -> CudaSupports:
        return CudaSupports(points)

    def density(self, eps: float) -> CudaDensity:
        return CudaDensity(self.values, self.dtype, eps)

    def tallies(self, n_values: int) -> CudaTallies:
        return CudaTallies(self.values, n_values)

    def trials(self, span: Floats | None = None) -> CudaTrials:
        return CudaTrials(self, span)
