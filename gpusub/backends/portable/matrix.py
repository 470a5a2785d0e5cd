"""The interface of a back end: every operation that a method may run on a block of rows."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable import boxes, clouds, flats
from gpusub.backends.portable.cells import Cells
from gpusub.backends.portable.centres import Centres, nearest
from gpusub.backends.portable.codes import Bytes, Codes, encode
from gpusub.backends.portable.density import Density
from gpusub.backends.portable.likeliest import Quadrics, likeliest_flat
from gpusub.backends.portable.neighbours import Neighbours
from gpusub.backends.portable.supports import Supports
from gpusub.backends.portable.tallies import Tallies
from gpusub.backends.portable.transfer import asarray_like, to_host
from gpusub.backends.portable.trials import Trials
from gpusub.backends.types import Array, Bools, Box, Flat, Floats, Ints


class Matrix:
    """A float matrix on a back end, whose operations take and return host arrays.

    This class is both the interface and the ``portable`` back end. The others override the
    operations that they do faster, and must return exactly what these do.
    """

    name = "portable"

    def __init__(self, values: Array) -> None:
        self.values = values
        self.xp = array_namespace(values)
        self.n_rows, self.n_columns = values.shape
        self.dtype: Any = np.float32 if values.dtype == self.xp.float32 else np.float64

    def in_use(self) -> AbstractContextManager[object]:
        """Return the context manager that any work on this matrix must run in."""
        return nullcontext()

    def fetch(self, rows: Ints) -> Floats:
        """Return a host copy of some rows. Callers keep their number bounded."""
        return to_host(self.take(rows))

    def take(self, rows: Ints) -> Array:
        """Return a copy of some rows, on the matrix's device."""
        return self.xp.take(self.values, asarray_like(rows, self.values), axis=0)

    def subset(self, rows: Ints) -> Self:
        """Return some rows as a new matrix on the same back end."""
        return self._with(self.take(rows))

    def part(self, rows: Ints, dims: Ints) -> Self:
        """Return some rows in some columns as a new matrix on the same back end."""
        return self._with(self.xp.take(self.take(rows), asarray_like(dims, self.values), axis=1))

    def for_small_steps(self, rows: Ints) -> "Matrix":
        """Return ``subset(rows)``, on a back end that suits thousands of very short steps.

        Each such step takes less time than a wait for a GPU.
        """
        return self.subset(rows)

    def like(self, host: Floats) -> Self:
        """Return a host array as a new matrix on the same back end."""
        return self._with(asarray_like(host, self.values))

    def _with(self, values: Array) -> Self:
        other = copy(self)
        vars(other).pop("extent", None)
        Matrix.__init__(other, values)
        return other

    @cached_property
    def extent(self) -> Box:
        """Each column's minimum and maximum, which are +inf and -inf if all cells are missing."""
        return self.hulls(None, [np.arange(self.n_columns)])[0]

    def hull(self, rows: Ints, dims: Ints) -> Box:
        """Return the bounding box of some rows in the columns ``dims``."""
        labels = np.full(self.n_rows, -1, np.int32)
        labels[rows] = 0
        return self.hulls(labels, [dims])[0]

    def hulls(self, labels: Ints | None, dims: Sequence[Ints]) -> list[Box]:
        """Return the bounding box of each label's rows in its ``dims``. None labels all rows 0."""
        starts = np.cumsum([0, *map(len, dims)], dtype=np.int32)
        if starts[-1] == 0:
            return [Box(own, np.empty(0), np.empty(0)) for own in dims]
        ends = self._label_hulls(labels, starts, np.concatenate(dims).astype(np.int32)) + 0.0
        return [
            Box(own, *ends[:, a:b]) for own, a, b in zip(dims, starts, starts[1:], strict=False)
        ]

    def _label_hulls(self, labels: Ints | None, starts: Ints, dims: Ints) -> Floats:
        return boxes.label_hulls(self.values, labels, starts, dims)

    def holds(self, box: Box) -> Bools:
        """Return whether each row lies in a box."""
        return boxes.holds(self.values, boxes.in_precision(box, self.dtype))

    def nearest(self, rows: Ints, centres: Centres) -> Ints:
        """Return the nearest centre that each of some rows may join, or -1."""
        return nearest(self.values, rows, centres)

    def lowest_flat(self, dims: Ints, targets: list[Flat]) -> Ints:
        """Return the lowest of some flats in the columns ``dims`` that holds each row, or -1."""
        return flats.lowest_flat(self.values, dims, targets)

    def likeliest_flat(self, targets: Quadrics) -> Ints:
        """Return the likeliest of some flats that holds each row, or -1."""
        return likeliest_flat(self.values, targets)

    def nearest_points(self, points: Ints, queries: Ints) -> Ints:
        """Return the ``NEIGHBOURS`` nearest of some 3D host points for each query."""
        among, asking = (asarray_like(each, self.values) for each in (points, queries))
        return to_host(clouds.nearest_points(among, asking, clouds.NEIGHBOURS))

    def cloud(self, points: Ints, neighbours: Ints) -> clouds.Cloud:
        """Return the region-growing kernels over some 3D host points."""
        return clouds.Cloud(
            asarray_like(points, self.values), asarray_like(neighbours, self.values)
        )

    def nearest_plane(self, anchors: clouds.Anchors) -> Ints:
        """Return each row's nearest plane of a scan, or -1 if none holds it."""
        return clouds.nearest_plane(self.values, anchors)

    def encode(self, dims: Ints, edges: Floats) -> Codes:
        """Return the bin codes of the columns ``dims``, with the mixture's kernels."""
        return Codes(encode(self.values, dims, edges))

    def codes(self, host: Bytes) -> Codes:
        """Return the mixture's kernels over a host array of bin codes."""
        return Codes(asarray_like(host, self.values))

    def neighbours(self, places: Bytes) -> Neighbours:
        """Return the guided trials' kernel over a host array of ranks."""
        return Neighbours(asarray_like(places, self.values))

    def cells(self, columns: Floats) -> Cells:
        """Return CASH's kernel over some host points, as ``in_bins`` gives them."""
        return Cells(asarray_like(columns, self.values))

    def supports(self, points: Floats) -> Supports:
        """Return STATPC's kernel over some host points."""
        return Supports(asarray_like(points, self.values))

    def density(self, eps: float) -> Density:
        """Return SUBCLU's kernel over this matrix, for neighbours within ``eps``."""
        return Density(self.values, eps)

    def tallies(self, n_values: int) -> Tallies:
        """Return ROCAT's kernels over this matrix, which holds value numbers and not floats."""
        return Tallies(self.values, n_values)

    def trials(self, span: Floats | None = None) -> Trials:
        """Return SEPC's kernel over this matrix.

        ``span`` has the least and greatest bound that each column will meet. That is a hint for a
        back end's index, and changes no count.
        """
        return Trials(self.values)
