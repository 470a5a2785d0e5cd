"""A set of a table's rows, held as a rule rather than as a list."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusub._sampling import draw_ranks
from gpusub._types import Box, Floats, Ints
from gpusub.backends.portable.transfer import blocks
from gpusub.blocks.block import Block, Rule
from gpusub.blocks.rules import all_of

if TYPE_CHECKING:
    from gpusub.blocks.table import Blocks, Handle


class Rows:
    """The rows that pass some rules and fail some others.

    A row's *rank* is its place among them, which does not depend on where the blocks end.
    """

    def __init__(
        self, table: "Blocks", within: tuple[Rule, ...] = (), without: tuple[Rule, ...] = ()
    ) -> None:
        self.table, self._within, self._without = table, within, without
        self.rule = all_of(within, without)
        self.is_all = not within and not without

    def within(self, *rules: Rule) -> "Rows":
        """Those that also pass some rules."""
        return Rows(self.table, self._within + rules, self._without)

    def without(self, *rules: Rule) -> "Rows":
        """Those that pass none of some rules."""
        return Rows(self.table, self._within, self._without + rules)

    @cached_property
    def counts(self) -> Ints:
        """How many are in each block."""
        if self.is_all:
            return self.table.sizes
        return np.asarray(self.table.reduce(partial(_counts, [self.rule]), np.vstack)[:, 0])

    def __len__(self) -> int:
        return int(self.counts.sum())

    def where_present(self, task: Callable[..., Any]) -> dict[int, Callable[..., Any]]:
        """A task for only the blocks that have any of them."""
        return dict.fromkeys(np.flatnonzero(self.counts).tolist(), task)

    def positions(self, ranks: Ints) -> Ints:
        """Where the rows of some sorted ranks are in the table."""
        tasks = {
            number: partial(_positions, self.rule, own, self.table.starts[number])
            for number, own in self.by_block(ranks).items()
        }
        return np.asarray(self.table.reduce(tasks, np.concatenate))

    def first(self) -> int:
        """The first one's position."""
        return int(self.positions(np.zeros(1, dtype=np.int64))[0])

    def sample(self, limit: int, rng: np.random.Generator) -> Floats:
        """A host copy of at most ``limit`` of them, drawn at random, in order."""
        return self.fetch(draw_ranks(len(self), limit, rng))

    def fetch(self, ranks: Ints) -> Floats:
        """A host copy of the rows of some ranks, with one more axis than ``ranks``."""
        return np.asarray(self.table.get(self.fetch_later(ranks)))

    def fetch_later(self, ranks: Ints) -> "Handle":
        """``fetch``, left where the blocks are."""
        if ranks.ndim > 1 or (ranks[1:] <= ranks[:-1]).any():
            distinct, places = np.unique(ranks, return_inverse=True)
            spread = partial(np.take, indices=places.reshape(ranks.shape), axis=0)
            return self.table.call(spread, self.fetch_later(distinct))
        rule = None if self.is_all else self.rule
        tasks = {i: partial(_fetch, rule, own) for i, own in self.by_block(ranks).items()}
        return self.table.later(tasks, np.concatenate)

    def hull(self, dims: Ints) -> Box:
        """The smallest box on ``dims`` around them."""
        return hulls([self], [dims])[0]

    def by_block(self, ranks: Ints) -> dict[int, Ints]:
        """Sorted ranks, as ranks within the blocks that have any."""
        starts = np.cumsum(self.counts) - self.counts
        parts = enumerate(np.split(ranks, ranks.searchsorted(starts[1:])))
        return {number: own - starts[number] for number, own in parts if len(own)} or {0: ranks}


def sizes(chosen: Sequence[Rows]) -> Ints:
    """The length of several sets of rows, from one pass."""
    if uncounted := [rows for rows in chosen if "counts" not in vars(rows)]:
        task = partial(_counts, [rows.rule for rows in uncounted])
        for rows, counts in zip(uncounted, chosen[0].table.reduce(task, np.vstack).T, strict=True):
            rows.counts = counts
    return np.array([len(rows) for rows in chosen], dtype=np.int64)


def shared(table: "Blocks", first: Sequence[Rule], second: Sequence[Rule]) -> Ints:
    """How many rows pass both rules of each pair, ``first`` by ``second``, from one pass."""
    if not (first and second):
        return np.zeros((len(first), len(second)), dtype=np.int64)
    return np.asarray(table.reduce(partial(_shared, first, second), sum))


def hulls(chosen: Sequence[Rows], dims: Sequence[Ints]) -> list[Box]:
    """``Rows.hull`` for several sets of rows, from one pass."""
    task = partial(_hulls, [rows.rule for rows in chosen], dims)
    return list(chosen[0].table.reduce(task, _widest_each)) if chosen else []


def label_counts(table: "Blocks", labels: Rule, n_labels: int) -> Ints:
    """The rows with each label from 0, from one pass."""
    return np.asarray(table.reduce(partial(_label_counts, labels, n_labels), sum))


def hulls_by_label(table: "Blocks", labels: Rule, dims: Sequence[Ints]) -> tuple[Ints, list[Box]]:
    """For each label from 0, its number of rows and their hull on its ``dims``; from one pass."""
    counts, boxes = table.reduce(partial(_hulls_by_label, labels, dims), _join_hulls)
    return counts, boxes


def widest(boxes: Sequence[Box]) -> Box:
    """The box around several on the same columns."""
    dims, lower, upper = zip(*boxes, strict=True)
    return Box(dims[0], np.min(lower, axis=0), np.max(upper, axis=0))


def _counts(rules: list[Rule], block: Block) -> Ints:
    return np.array([[np.bitwise_count(block.value(rule)).sum() for rule in rules]], dtype=np.int64)


def _shared(first: Sequence[Rule], second: Sequence[Rule], block: Block) -> Ints:
    others = np.stack([block.value(rule) for rule in second])
    return np.array(
        [np.bitwise_count(others & block.value(r)).sum(axis=1) for r in first], np.int64
    )


def _positions(rule: Rule, ranks: Ints, start: int, block: Block) -> Ints:
    return start + block.select(rule, ranks)


def _fetch(rule: Rule | None, ranks: Ints, block: Block) -> Floats:
    return block.fetch(ranks if rule is None else block.select(rule, ranks))


def _hulls(rules: list[Rule], dims: Sequence[Ints], block: Block) -> list[Box]:
    return [block.table.hull(block.positions(r), own) for r, own in zip(rules, dims, strict=True)]


def _label_counts(labels: Rule, n_labels: int, block: Block) -> Ints:
    each, counts = block.value(labels), np.zeros(n_labels + 1, np.int64)
    for part in blocks(len(each), 32):  # bincount widens its input, which then fits in the cache
        counts += np.bincount(each[part] + 1, minlength=n_labels + 1)
    return counts[1:]


def _hulls_by_label(labels: Rule, dims: Sequence[Ints], block: Block) -> tuple[Ints, list[Box]]:
    return _label_counts(labels, len(dims), block), block.table.hulls(block.value(labels), dims)


def _join_hulls(parts: list[tuple[Ints, list[Box]]]) -> tuple[Ints, list[Box]]:
    return np.sum([counts for counts, _ in parts], axis=0), _widest_each([b for _, b in parts])


def _widest_each(parts: list[list[Box]]) -> list[Box]:
    return [widest(each) for each in zip(*parts, strict=True)]
