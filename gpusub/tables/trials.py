"""SEPC's trials over many blocks, thousands to a pass (Olson and Lyons 2010, section 4.5)."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.portable.trials import Boxes, Trials, trial_bounds
from gpusub.backends.types import Floats, Ints
from gpusub.tables.block import Block, Expression
from gpusub.tables.positions import gather
from gpusub.tables.rows import Rows


class _Batch(NamedTuple):
    """Trials that may reach their floor."""

    numbers: Ints
    floor: Ints
    boxes: Boxes


def open_trials(rows: Rows, width: Floats) -> Trials:
    """SEPC's kernel over any number of rows."""
    if rows.table.is_whole:
        return rows.table.kernels.trials(gather([rows])[0], width)
    return BlockTrials(rows, width)


class BlockTrials(Trials):
    """Draws the boxes from the discriminating sets, and adds up each block's counts.

    A box that reaches its floor holds its even share of that floor in at least one block. So the
    first pass lets each block give up on a box below that share, and a second pass counts the few
    boxes that this leaves in doubt.
    """

    def __init__(self, rows: Rows, width: Floats) -> None:
        self.rows, self.executor = rows, rows.table.executor
        self.n_rows, self.n_columns = len(rows), rows.table.n_columns
        self.width = width.astype(rows.table.dtype)
        self.index = Expression(_build_index, rows.mask, self.width)

    def counts(self, samples: Ints, floor: Ints) -> tuple[Ints, Ints]:
        executor, each = self.executor, np.zeros((2, samples.shape[1]), dtype=np.int64)
        for batch in self._batches(samples, floor):
            bounds = self._pass(batch, self.n_rows)
            doubtful = executor.keep(executor.call(_in_doubt, batch, bounds))
            decided = [executor.call(_decided, batch, bounds)]
            if executor.get(executor.call(_size, doubtful)):
                decided.append(executor.call(_decided, doubtful, self._pass(doubtful, None)))
            for found in map(executor.get, decided):
                each[:, found[0]] = found[1:]
        return each[0], each[1]

    def _batches(self, samples: Ints, floor: Ints) -> Iterator[Any]:
        """Handles of as many boxes as there is room for; empty ones are left out."""
        executor, room = self.executor, self.rows.table.memory.trials
        parts, held = [], 0
        for part in blocks(samples.shape[1], 8 * (2 * len(samples) + 4) * self.n_columns, room):
            draw = partial(_draw, self.width, floor, self.n_rows, part.start)
            parts.append(
                executor.keep(executor.call(draw, self.rows.fetch_later(samples[:, part])))
            )
            held += executor.get(executor.call(_size, parts[-1]))
            if held > room // 2 or (held and part.stop == samples.shape[1]):
                yield executor.keep(executor.call(_joined, *parts))
                parts, held = [], 0

    def _pass(self, batch: Any, n_rows: int | None) -> Any:
        tasks = self.rows.where_present(partial(_bounds, self.index, n_rows))
        return self.executor.keep(self.executor.later(tasks, sum, batch))


def _build_index(block: Block, rows: Expression, width: Floats) -> Trials:
    return block.matrix.trials(block.positions(rows), width)


def _draw(width: Floats, floor: Ints, n_rows: int, first: int, sets: Floats) -> _Batch:
    congregates, lower, upper = trial_bounds(sets, width)
    n_dims = np.count_nonzero(congregates, axis=1)
    live = np.flatnonzero(floor[n_dims] <= n_rows)
    which, dims = np.nonzero(congregates[live])
    starts, slots = np.append(0, np.cumsum(n_dims[live])), (live[which], dims)
    boxes = Boxes(starts, dims.astype(np.int32), lower[slots], upper[slots])
    return _Batch(first + live, floor[n_dims[live]], boxes)


def _size(batch: _Batch) -> int:
    return 64 * len(batch.numbers) + 20 * len(batch.boxes.dims)


def _joined(*batches: _Batch) -> _Batch:
    columns = ((b.numbers, b.floor, b.boxes.n_dims, *b.boxes[1:]) for b in batches)
    numbers, floor, n_dims, *slots = map(np.concatenate, zip(*columns, strict=True))
    return _Batch(numbers, floor, Boxes(np.append(0, np.cumsum(n_dims)), *slots))


def _bounds(index: Expression, n_rows: int | None, block: Block, batch: _Batch) -> Ints:
    """The least and most rows that each box may have in a block; equal without ``n_rows``."""
    kernel = block.index(index)
    share = 0.0 if n_rows is None else kernel.n_rows / n_rows
    need = np.maximum(np.ceil(batch.floor * share), 1).astype(np.int64)
    counts = kernel.count_boxes(batch.boxes, need)
    return np.stack([counts, np.maximum(counts, need - 1)])


def _in_doubt(batch: _Batch, bounds: Ints) -> _Batch:
    which = np.flatnonzero((bounds[1] >= batch.floor) & (bounds[0] < bounds[1]))
    return _Batch(batch.numbers[which], batch.floor[which], batch.boxes.at(which))


def _decided(batch: _Batch, bounds: Ints) -> Ints:
    """The number, columns and rows of each trial that is known to reach its floor."""
    known = (bounds[0] >= batch.floor) & (bounds[0] == bounds[1])
    return np.stack([batch.numbers, batch.boxes.n_dims, bounds[0]])[:, known]
