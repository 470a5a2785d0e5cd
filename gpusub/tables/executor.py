"""Running a task on each block of a table, in this process."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Array, Ints
from gpusub.tables.block import Block, Expression
from gpusub.tables.memory import MemoryBudget

# A value that stays where it was computed, until `get` asks for it.
Handle: TypeAlias = Any
Task: TypeAlias = Callable[..., Any]
FAN_IN = 16  # partial results combined at once


class Executor:
    """A runner of tasks on blocks in this process. Dask's executor overrides all its methods.

    Each task runs at once, so a handle is its own value.
    """

    def __init__(self, blocks: Sequence[Block], kernels: Matrix) -> None:
        self.blocks = blocks
        self.kernels = kernels  # a matrix on this process's back end, for work on samples

    def later(self, task: Task | Mapping[int, Task], combine: Task, *handles: Handle) -> Handle:
        """Run ``task(block, *handles)`` on each block, and return a handle to the combined result.

        ``task`` may instead map some blocks' numbers to a task each. ``combine`` takes a list of
        results in order, which may be its own earlier results.
        """
        tasks = task if isinstance(task, Mapping) else dict.fromkeys(range(len(self.blocks)), task)
        return _folded(combine, (self.blocks[i].run(own, *handles) for i, own in tasks.items()))

    def each(self, task: Task) -> Iterator[Any]:
        """Yield ``task(block)`` for each block, in order."""
        return (block.run(task) for block in self.blocks)

    def call(self, function: Task, *handles: Handle) -> Handle:
        """Return a handle to ``function(*handles)``, computed where the handles' values are."""
        return function(*handles)

    def call_with_kernels(self, function: Task, *handles: Handle) -> Handle:
        """Return a handle to ``function(kernels, *handles)``, on the back end where they are."""
        return function(self.kernels, *handles)

    def keep(self, handle: Handle) -> Handle:
        """Return a handle whose value is computed only once, however often it is used."""
        return handle

    def get(self, handle: Handle) -> Any:
        """Return a handle's value."""
        return handle

    def labels(self, expression: Expression, starts: Ints, memory: MemoryBudget) -> Array:
        """Return a label expression's values for all rows. ``starts`` has the blocks' bounds."""
        labels = memory.empty((int(starts[-1]),), np.int64)
        for start, part in zip(starts, self.each(partial(value_of, expression)), strict=False):
            labels[start : start + len(part)] = part
        return labels


def value_of(expression: Expression, block: Block) -> Any:
    """Evaluate an expression on a block, with the arguments in the order that a task needs."""
    return block.value(expression)


def _folded(combine: Task, results: Iterable[Any]) -> Any:
    """Return ``combine(list(results))`` by a tree reduction, which holds only a few at a time."""
    levels: list[list[Any]] = [[]]
    for result in results:
        levels[0].append(result)
        for height, level in enumerate(levels):
            if len(level) == FAN_IN:
                if height + 1 == len(levels):
                    levels.append([])
                levels[height + 1].append(combine(level))
                level.clear()
    rest = [result for level in reversed(levels) for result in level]
    return rest[0] if len(rest) == 1 else combine(rest)
