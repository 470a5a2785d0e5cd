"""The one table type that all methods work on, wherever its rows are."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.types import Array, Box
from gpusub.tables.block import Block, Expression
from gpusub.tables.executor import Executor, Handle, Task
from gpusub.tables.memory import MemoryBudget


class Survey(NamedTuple):
    """The result of the first pass: the blocks' sizes and back ends, and the columns' ranges."""

    sizes: list[int]
    extent: Box
    backends: frozenset[str]


class Table:
    """A table of floats as consecutive blocks, none of them empty.

    Work on rows is a task for each block and a way to combine their results. These are counts,
    extremes and rows in order, so where the blocks end cannot change an answer.
    """

    def __init__(
        self, executor: Executor, survey: Survey, memory: MemoryBudget, *, is_whole: bool = False
    ) -> None:
        self.executor, self.memory = executor, memory
        self.kernels, self.dtype = executor.kernels, executor.kernels.dtype
        self.is_whole = is_whole  # Then `kernels` holds all rows, and a pass reads nothing.
        self.sizes = np.array(survey.sizes, dtype=np.int64)
        self.starts = np.append(0, np.cumsum(self.sizes))
        self.n_rows, self.n_columns = int(self.starts[-1]), len(survey.extent.dims)
        self.extent, self.name = survey.extent, "+".join(sorted(survey.backends))

    def reduce(self, task: Task | Mapping[int, Task], combine: Task, *handles: Handle) -> Any:
        """Run a task on the blocks in one pass, and return the combined result."""
        return self.executor.get(self.executor.later(task, combine, *handles))

    def run(self, job: Task, *handles: Handle) -> Any:
        """Return ``job(kernels, *handles)``, computed where the blocks are.

        A job may be repeated after a failure, so it must change no argument.
        """
        return self.executor.get(self.executor.call_with_kernels(job, *handles))

    def labels(self, expression: Expression) -> Array:
        """Evaluate a label expression for all rows."""
        return self.executor.labels(expression, self.starts, self.memory)


def survey_block(block: Block) -> Survey:
    """Return one block's size, column ranges and back end."""
    return Survey([block.n_rows], block.matrix.extent, frozenset([block.matrix.name]))


def join_surveys(parts: list[Survey]) -> Survey:
    """Combine the surveys of consecutive blocks."""
    sizes, extents, backends = zip(*parts, strict=True)
    return Survey(
        [n for each in sizes for n in each], widest(extents), frozenset().union(*backends)
    )


def widest(boxes: Sequence[Box]) -> Box:
    """Return the bounding box of several boxes on the same columns."""
    dims, lower, upper = zip(*boxes, strict=True)
    return Box(dims[0], np.min(lower, axis=0), np.max(upper, axis=0))
