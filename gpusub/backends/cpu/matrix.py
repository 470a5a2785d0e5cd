"""A host table, with Numba kernels for its hot operations."""

from typing import Self

import numpy as np

from gpusub.backends.cpu import boxes, flats
from gpusub.backends.cpu.cells import CpuCells
from gpusub.backends.cpu.clouds import CpuCloud, nearest_plane
from gpusub.backends.cpu.codes import CpuCodes, encode
from gpusub.backends.cpu.density import CpuDensity
from gpusub.backends.cpu.likeliest import likeliest_flat
from gpusub.backends.cpu.neighbours import CpuNeighbours
from gpusub.backends.cpu.point_tree import nearest_points
from gpusub.backends.cpu.supports import CpuSupports
from gpusub.backends.cpu.tallies import CpuTallies
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.cpu.trials import CpuTrials
from gpusub.backends.portable.boxes import in_precision
from gpusub.backends.portable.clouds import NEIGHBOURS, Anchors
from gpusub.backends.portable.codes import Bytes
from gpusub.backends.portable.likeliest import Quadrics
from gpusub.backends.portable.matrix import Matrix
from gpusub.backends.types import Bools, Box, Flat, Floats, Ints

_LANES = 32


class CpuMatrix(Matrix):
    """The ``cpu`` back end."""

    name = "cpu"

    def __init__(self, values: Floats, n_threads: int) -> None:
        super().__init__(_read_only(values))
        self.threads = Threads(n_threads)

    def take(self, rows: Ints) -> Floats:
        return _read_only(np.ascontiguousarray(self.values[rows]))

    def like(self, host: Floats) -> Self:
        return self._with(_read_only(host))

    def part(self, rows: Ints, dims: Ints) -> Self:
        cells = np.empty((len(rows), len(dims)), self.dtype)
        self.threads.map(
            lambda a, b: boxes.gather(self.values, rows[a:b], dims, cells[a:b]),
            len(rows),
            8 * len(dims),
        )
        return self.like(cells)

    def _label_hulls(self, labels: Ints | None, starts: Ints, dims: Ints) -> Floats:
        if labels is None and self.n_columns < _LANES < self.n_rows and self._is_all(dims):
            return self._narrow_extent()
        own = np.asarray([] if labels is None else labels, dtype=np.int32)
        ends = self.threads.map(
            lambda a, b: boxes.label_hulls(self.values, own, starts, dims, a, b),
            self.n_rows,
            len(dims) // (len(starts) - 1),
        )
        return np.array([np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]], dtype=np.float64)

    def _is_all(self, dims: Ints) -> bool:
        return self.values.flags.c_contiguous and np.array_equal(dims, np.arange(self.n_columns))

    def _narrow_extent(self) -> Floats:
        """Return the extent of a table with few columns, by laying rows side by side in vectors."""
        n, d = self.values.shape
        parts = self.values[: n - n % _LANES], self.values[-_LANES:]
        wide = [self.like(part.reshape(-1, _LANES * d)).extent for part in parts]
        lower, upper = np.hstack([box[1:] for box in wide]).reshape(2, -1, d)
        return np.array([lower.min(axis=0), upper.max(axis=0)])

    def holds(self, box: Box) -> Bools:
        box = in_precision(box, self.dtype)
        held = np.empty(self.n_rows, dtype=np.bool_)
        self.threads.map(
            lambda a, b: boxes.mark(self.values, *box, a, b, held), self.n_rows, 8 * len(box.dims)
        )
        return held

    def lowest_flat(self, dims: Ints, targets: list[Flat]) -> Ints:
        return flats.lowest_flat(self.values, dims, targets, self.threads)

    def likeliest_flat(self, targets: Quadrics) -> Ints:
        return likeliest_flat(self.values, targets, self.threads)

    def nearest_points(self, points: Ints, queries: Ints) -> Ints:
        return nearest_points(points, queries, NEIGHBOURS, self.threads)

    def cloud(self, points: Ints, neighbours: Ints) -> CpuCloud:
        return CpuCloud(points, neighbours, self.threads)

    def nearest_plane(self, anchors: Anchors) -> Ints:
        return nearest_plane(self.values, anchors, self.threads)

    def encode(self, dims: Ints, edges: Floats) -> CpuCodes:
        return self.codes(encode(self.values, dims, edges, self.threads))

    def codes(self, host: Bytes) -> CpuCodes:
        return CpuCodes(host, self.threads)

    def neighbours(self, places: Bytes) -> CpuNeighbours:
        return CpuNeighbours(places, self.threads)

    def cells(self, columns: Floats) -> CpuCells:
        return CpuCells(columns, self.threads)

    def supports(self, points: Floats) -> CpuSupports:
        return CpuSupports(points, self.threads)

    def density(self, eps: float) -> CpuDensity:
        return CpuDensity(self.values, eps, self.threads)

    def tallies(self, n_values: int) -> CpuTallies:
        return CpuTallies(self.values, n_values, self.threads)

    def trials(self, span: Floats | None = None) -> CpuTrials:
        return CpuTrials(self.values, span, self.threads)


def _read_only(values: Floats) -> Floats:
    """Return a read-only view, so that no kernel changes the input or is compiled twice."""
    values = values.view()
    values.flags.writeable = False
    return values
