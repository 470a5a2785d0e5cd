"""The parameter space over all of a table's rows: each block counts cells, and the counts add."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.portable.cells import Cells, crosses
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Flat, Floats, Ints
from gpusub.cash.paper.hough import Space
from gpusub.tables import Block, Expression, Rows
from gpusub.tables.sampling import even_ranks

PROBE_ROWS = 4096
_CACHED_CELLS = 1 << 15
_SUM_BITS = 47  # leaves room in 64 bits to add that many
_CELLS_PER_PASS = 30  # four levels below one path


class Frame(NamedTuple):
    """Coordinates along some axes through a point, in the columns ``dims``."""

    dims: Ints
    origin: Floats
    axes: Floats

    def coordinates(self, values: Floats) -> Floats:
        """Axes by rows. A matrix product would round a row by its place in the block."""
        total = np.zeros((len(self.axes), len(values)))
        for j, origin, weights in zip(self.dims, self.origin, self.axes.T, strict=True):
            total += weights[:, None] * (values[:, j] - origin)
        return total


class TableSpace(Space):
    """The rows of a ``region`` that are in ``free()``."""

    def __init__(
        self, region: Expression, free: Callable[[], Rows], dims: Ints, flat: Flat
    ) -> None:
        self._region, self._free = region, free
        self._among = free()
        self.rows = self._among.within(region)
        self.table, self.dimension = self.rows.table, flat.dimension
        self.dtype = self.table.dtype
        self.cells_per_call = 0 if self.table.is_whole else _CELLS_PER_PASS

        probe = self.rows.fetch(even_ranks(len(self.rows), PROBE_ROWS))
        centre = _mean(self.rows, Frame(dims, flat.origin, flat.basis))
        self.flat = Flat(flat.origin + centre @ flat.basis, flat.basis)
        self.unit = farthest(self.rows, Frame(dims, self.flat.origin, flat.basis)) or 1.0
        self.points = self.flat.coordinates(np.ascontiguousarray(probe[:, dims])) / self.unit
        self._frame = Frame(dims, self.flat.origin, flat.basis / self.unit)
        self._kernel = Expression(_kernel, self.rows.mask, self._frame, self.dtype)

    def keep_free(self) -> bool:
        if (free := self._free()) is self._among:
            return False
        self._among, rows = free, free.within(self._region)
        if len(rows) == len(self.rows):
            return False
        self.rows, self._kernel = rows, Expression(_kernel, rows.mask, self._frame, self.dtype)
        return True

    def count(self, angles: Floats, bands: Floats) -> Ints:
        task = partial(_count, self._kernel, *self._rounded(angles, bands))
        return np.asarray(self.table.reduce(self.rows.where_present(task), sum))

    def crossing(self, angles: Floats, bands: Floats) -> Expression:
        """The rows of the region, free or not, that cross one cell."""
        return Expression(_crossing, self._region, self._frame, *self._rounded(angles, bands))


def farthest(rows: Rows, frame: Frame) -> float:
    """The greatest length of some rows' coordinates."""
    return float(rows.table.reduce(rows.where_present(partial(_farthest, rows.mask, frame)), max))


def _mean(rows: Rows, frame: Frame) -> Floats:
    """The mean of some rows' coordinates. They are added as integers, which no order can round."""
    extent = rows.table.extent
    reach = np.abs([extent.lower[frame.dims], extent.upper[frame.dims]] - frame.origin).max(axis=0)
    step = 2.0 ** (np.frexp(np.abs(frame.axes) @ reach)[1] - _SUM_BITS)
    total = rows.table.reduce(rows.where_present(partial(_total, rows.mask, frame, step)), sum)
    return np.asarray((total / len(rows)).astype(np.float64) * step)


def _in_frame(block: Block, rows: Ints, frame: Frame, use: Callable[[Floats], Any]) -> list[Any]:
    parts = blocks(len(rows), len(frame.dims), _CACHED_CELLS)
    return [use(frame.coordinates(block.fetch(rows[part]))) for part in parts]


def _total(rows: Expression, frame: Frame, step: Floats, block: Block) -> Any:
    def add(own: Floats) -> Any:
        return np.rint(own / step[:, None]).astype(np.int64).sum(axis=1).astype(object)

    return sum(_in_frame(block, block.positions(rows), frame, add))


def _farthest(rows: Expression, frame: Frame, block: Block) -> float:
    squares = _in_frame(block, block.positions(rows), frame, lambda own: np.max(sum(own * own)))
    return float(np.sqrt(max(squares)))


def _kernel(block: Block, rows: Expression, frame: Frame, dtype: Any) -> Cells:
    parts = _in_frame(block, block.positions(rows), frame, lambda own: own.astype(dtype))
    return block.kernels.cells(np.hstack(parts).T)


def _count(kernel: Expression, angles: Floats, bands: Floats, block: Block) -> Ints:
    return np.asarray(block.index(kernel).count(angles, bands))


def _crossing(block: Block, region: Expression, frame: Frame, angles: Floats, bands: Floats) -> Any:
    rows, held = block.positions(region), np.zeros(block.n_rows, dtype=bool)
    parts = _in_frame(
        block, rows, frame, lambda own: crosses(own.astype(angles.dtype).T, angles, bands)[0, 0]
    )
    held[rows] = np.concatenate([held[:0], *parts])
    return np.packbits(held)
