"""A set of a table's rows, held as an expression rather than as a list."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Box, Floats, Ints
from gpusub.tables.block import Block, Expression
from gpusub.tables.executor import Handle
from gpusub.tables.expressions import all_of
from gpusub.tables.sampling import draw_ranks
from gpusub.tables.table import Table, widest


class Rows:
    """The set of a table's rows that are in all of some masks and in none of some others.

    A row's *rank* is its place among them, which does not depend on where the blocks end.
    """

    def __init__(
        self,
        table: Table,
        within: tuple[Expression, ...] = (),
        without: tuple[Expression, ...] = (),
    ) -> None:
        self.table, self._within, self._without = table, within, without
        self.mask = all_of(within, without)
        self.is_all = not within and not without

    def within(self, *expressions: Expression) -> "Rows":
        """Return the subset that is also in all the given masks."""
        return Rows(self.table, self._within + expressions, self._without)

    def without(self, *expressions: Expression) -> "Rows":
        """Return the subset that is in none of the given masks."""
        return Rows(self.table, self._within, self._without + expressions)

    @cached_property
    def counts(self) -> Ints:
        """The number of the set's rows in each block."""
        if self.is_all:
            return self.table.sizes
        return np.asarray(self.table.reduce(partial(_counts, [self.mask]), np.vstack)[:, 0])

    def __len__(self) -> int:
        return int(self.counts.sum())

    def where_present(self, task: Any) -> dict[int, Any]:
        """Map the number of each block that has any of the set's rows to ``task``."""
        return dict.fromkeys(np.flatnonzero(self.counts).tolist(), task)

    def positions(self, ranks: Ints) -> Ints:
        """Return the table positions of the rows with some sorted ranks."""
        tasks = {
            number: partial(_positions, self.mask, own, self.table.starts[number])
            for number, own in self.by_block(ranks).items()
        }
        return np.asarray(self.table.reduce(tasks, np.concatenate))

    def first(self) -> int:
        """Return the table position of the set's first row."""
        return int(self.positions(np.zeros(1, dtype=np.int64))[0])

    def sample(self, limit: int, rng: np.random.Generator) -> Floats:
        """Return a host copy of at most ``limit`` random rows of the set, in order."""
        return self.fetch(draw_ranks(len(self), limit, rng))

    def fetch(self, ranks: Ints) -> Floats:
        """Return a host copy of the rows with some ranks, with one more axis than ``ranks``."""
        return np.asarray(self.table.executor.get(self.fetch_later(ranks)))

    def fetch_later(self, ranks: Ints) -> Handle:
        """Return a handle to the rows with some ranks, which stay where the blocks are."""
        if ranks.ndim > 1 or (ranks[1:] <= ranks[:-1]).any():
            distinct, places = np.unique(ranks, return_inverse=True)
            spread = partial(np.take, indices=places.reshape(ranks.shape), axis=0)
            return self.table.executor.call(spread, self.fetch_later(distinct))
        expression = None if self.is_all else self.mask
        tasks = {i: partial(_fetch, expression, own) for i, own in self.by_block(ranks).items()}
        return self.table.executor.later(tasks, np.concatenate)

    def by_block(self, ranks: Ints) -> dict[int, Ints]:
        """Split sorted ranks into ranks within each block, by the block's number."""
        starts = np.cumsum(self.counts) - self.counts
        parts = enumerate(np.split(ranks, ranks.searchsorted(starts[1:])))
        return {number: own - starts[number] for number, own in parts if len(own)} or {0: ranks}


def sizes(chosen: Sequence[Rows]) -> Ints:
    """Count the rows of several sets, in one pass."""
    if uncounted := [rows for rows in chosen if "counts" not in vars(rows)]:
        task = partial(_counts, [rows.mask for rows in uncounted])
        for rows, counts in zip(uncounted, chosen[0].table.reduce(task, np.vstack).T, strict=True):
            rows.counts = counts
    return np.array([len(rows) for rows in chosen], dtype=np.int64)


def shared(table: Table, first: Sequence[Expression], second: Sequence[Expression]) -> Ints:
    """Count the rows in each pair of masks, as ``first`` by ``second``, in one pass."""
    if not (first and second):
        return np.zeros((len(first), len(second)), dtype=np.int64)
    return np.asarray(table.reduce(partial(_shared, first, second), sum))


def hulls(chosen: Sequence[Rows], dims: Sequence[Ints]) -> list[Box]:
    """Return the bounding box of each set of rows in its ``dims``, in one pass."""
    task = partial(_hulls, [rows.mask for rows in chosen], dims)
    return list(chosen[0].table.reduce(task, _widest_each)) if chosen else []


def label_counts(table: Table, labels: Expression, n_labels: int) -> Ints:
    """Count the rows with each label from 0, in one pass."""
    return np.asarray(table.reduce(partial(_label_counts, labels, n_labels), sum))


def hulls_by_label(
    table: Table, labels: Expression, dims: Sequence[Ints]
) -> tuple[Ints, list[Box]]:
    """Return the size of each label from 0, and its bounding box in its ``dims``, in one pass."""
    counts, boxes = table.reduce(partial(_hulls_by_label, labels, dims), _join_hulls)
    return counts, boxes


def _counts(expressions: list[Expression], block: Block) -> Ints:
    return np.array(
        [[np.bitwise_count(block.value(expression)).sum() for expression in expressions]],
        dtype=np.int64,
    )


def _shared(first: Sequence[Expression], second: Sequence[Expression], block: Block) -> Ints:
    others = np.stack([block.value(expression) for expression in second])
    return np.array(
        [np.bitwise_count(others & block.value(r)).sum(axis=1) for r in first], np.int64
    )


def _positions(expression: Expression, ranks: Ints, start: int, block: Block) -> Ints:
    return start + block.select(expression, ranks)


def _fetch(expression: Expression | None, ranks: Ints, block: Block) -> Floats:
    return block.fetch(ranks if expression is None else block.select(expression, ranks))


def _hulls(expressions: list[Expression], dims: Sequence[Ints], block: Block) -> list[Box]:
    return [
        block.matrix.hull(block.positions(r), own) for r, own in zip(expressions, dims, strict=True)
    ]


def _label_counts(labels: Expression, n_labels: int, block: Block) -> Ints:
    each, counts = block.value(labels), np.zeros(n_labels + 1, np.int64)
    for part in blocks(len(each), 32):  # bincount widens its input, which then fits in the cache
        counts += np.bincount(each[part] + 1, minlength=n_labels + 1)
    return counts[1:]


def _hulls_by_label(
    labels: Expression, dims: Sequence[Ints], block: Block
) -> tuple[Ints, list[Box]]:
    return _label_counts(labels, len(dims), block), block.matrix.hulls(block.value(labels), dims)


def _join_hulls(parts: list[tuple[Ints, list[Box]]]) -> tuple[Ints, list[Box]]:
    return np.sum([counts for counts, _ in parts], axis=0), _widest_each([b for _, b in parts])


def _widest_each(parts: list[list[Box]]) -> list[Box]:
    return [widest(each) for each in zip(*parts, strict=True)]
