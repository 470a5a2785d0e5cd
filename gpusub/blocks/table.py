"""What a method may do with a table, wherever its blocks are."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpusub._packed import PackedRows
from gpusub._types import Array, Box, Floats, Ints
from gpusub.backends import Table
from gpusub.backends.portable.trials import Trials
from gpusub.blocks.block import Block, Rule
from gpusub.blocks.memory import Allowance
from gpusub.blocks.rows import Rows, widest
from gpusub.blocks.rules import in_box, labelled
from gpusub.blocks.trials import BlockTrials

# A value that stays where it was computed, until `get` asks for it.
Handle: TypeAlias = Any
Task: TypeAlias = Callable[..., Any]
FAN_IN = 16  # partial results combined at once


class Survey(NamedTuple):
    """What the first pass learns."""

    sizes: list[int]
    extent: Box
    backends: frozenset[str]


def survey_block(block: Block) -> Survey:
    """One block's part of the first pass."""
    return Survey([block.n_rows], block.table.extent, frozenset([block.table.name]))


def join_surveys(parts: list[Survey]) -> Survey:
    """The survey of consecutive blocks."""
    sizes, extents, backends = zip(*parts, strict=True)
    return Survey(
        [n for each in sizes for n in each], widest(extents), frozenset().union(*backends)
    )


class Blocks:
    """A table of floats as consecutive blocks, none of them empty.

    Work on rows is a task for each block and a way to combine their results. These are counts,
    extremes and rows in order, so where the blocks end cannot change an answer.
    """

    kernels: Table  # a table on this process's back end, for work on samples
    is_whole = False  # in one piece, and on its back end for good
    is_local = True

    def __init__(self, survey: Survey, dtype: Any, allowance: Allowance) -> None:
        self.sizes = np.array(survey.sizes, dtype=np.int64)
        self.starts = np.append(0, np.cumsum(self.sizes))
        self.n_rows, self.n_columns = int(self.starts[-1]), len(survey.extent.dims)
        self.extent, self.dtype, self.allowance = survey.extent, dtype, allowance
        self.name = "+".join(sorted(survey.backends))

    @property
    def rows(self) -> Rows:
        """All rows."""
        return Rows(self)

    def later(self, task: Task | Mapping[int, Task], combine: Task, *handles: Handle) -> Handle:
        """``task(block, *handles)`` on each block, or a task each on some, combined in order.

        ``combine`` takes a list of results, which may be its own.
        """
        raise NotImplementedError

    def each(self, task: Task) -> Iterator[Any]:
        """``task(block)`` for each block, in order."""
        raise NotImplementedError

    def call(self, function: Task, *handles: Handle) -> Handle:
        """A function of some handles, where they are."""
        return function(*handles)

    def call_with_kernels(self, function: Task, *handles: Handle) -> Handle:
        """``function(kernels, *handles)``, on the back end of the place where the handles are."""
        return function(self.kernels, *handles)

    def keep(self, handle: Handle) -> Handle:
        """A handle that is computed once, however often it is used."""
        return handle

    def get(self, handle: Handle) -> Any:
        """A handle's value."""
        return handle

    def reduce(self, task: Task | Mapping[int, Task], combine: Task, *handles: Handle) -> Any:
        """The value of ``later``."""
        return self.get(self.later(task, combine, *handles))

    def take(self, rows: Rows, ranks: Ints) -> Table:
        """A bounded number of rows, on this process's back end."""
        return self.kernels.like(rows.fetch(ranks))

    def trials(self, rows: Rows, width: Floats) -> Trials:
        """SEPC's kernel over any number of rows."""
        return BlockTrials(rows, width)

    def find_infinity(self) -> tuple[int, int] | None:
        """The row and column of an infinite value, if there is one."""
        for j, *ends in zip(*self.extent, strict=True):
            for end in np.compress(np.array(ends) == [-np.inf, np.inf], ends)[:, None]:
                return self.rows.within(in_box(Box(j[None], end, end))).first(), int(j)
        return None

    def labels(self, rule: Rule) -> Array:
        """A rule's labels for all rows."""
        labels = self.allowance.empty((self.n_rows,), np.int64)
        for start, part in zip(self.starts, self.each(partial(value_of, rule)), strict=False):
            labels[start : start + len(part)] = part
        return labels

    def gather(self, chosen: Sequence[Rows]) -> list[Any]:
        """The positions of some sets of rows, on the host, in a form that needs no table."""
        if not chosen:
            return []
        ends = np.cumsum(-(-self.sizes // 8))
        bits = self.allowance.empty((len(chosen), int(ends[-1])), np.uint8)
        parts = np.split(bits, ends[:-1], axis=1)
        task = partial(_stacked, [rows.rule for rows in chosen])
        for part, own in zip(parts, self.each(task), strict=True):
            part[...] = own
        return [PackedRows(self.starts[:-1], [p[i] for p in parts]) for i in range(len(chosen))]

    def gather_by_label(self, labels: Rule, n_labels: int) -> list[Any]:
        """``gather`` for the rows with each label from 0."""
        return self.gather([self.rows.within(labelled(labels, k)) for k in range(n_labels)])


def value_of(rule: Rule, block: Block) -> Any:
    """A rule as a task."""
    return block.value(rule)


def _stacked(rules: list[Rule], block: Block) -> Any:
    return np.stack([block.value(rule) for rule in rules])
