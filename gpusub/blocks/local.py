"""Blocks in this process: a whole table, or a stored one that is read in turn."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from gpusub._packed import LabelledRows
from gpusub._types import Box, Floats, Ints
from gpusub.backends import Table
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.portable.trials import Trials
from gpusub.blocks.block import Block, Rule
from gpusub.blocks.memory import Allowance, row_bytes
from gpusub.blocks.rows import Rows
from gpusub.blocks.stored import Stored
from gpusub.blocks.table import FAN_IN, Blocks, Handle, Survey, Task, join_surveys, survey_block


class _Local(Blocks):
    blocks: Sequence[Block]

    def later(self, task: Task | Mapping[int, Task], combine: Task, *handles: Handle) -> Handle:
        tasks = task if isinstance(task, Mapping) else dict.fromkeys(range(len(self.blocks)), task)
        return _folded(combine, (self.blocks[i].run(own, *handles) for i, own in tasks.items()))

    def each(self, task: Task) -> Iterator[Any]:
        return (block.run(task) for block in self.blocks)


class Whole(_Local):
    """A table that is on its back end in one piece. A sample is given its table's ``extent``."""

    is_whole = True

    def __init__(self, table: Table, allowance: Allowance, extent: Box | None = None) -> None:
        self.kernels, self.blocks = table, [_WholeBlock(table)]
        survey = Survey([table.n_rows], extent or table.extent, frozenset([table.name]))
        super().__init__(survey, table.dtype, allowance)

    def take(self, rows: Rows, ranks: Ints) -> Table:
        return self.kernels.subset(ranks if rows.is_all else self._positions(rows)[ranks])

    def trials(self, rows: Rows, width: Floats) -> Trials:
        return self.kernels.trials(self._positions(rows), width)

    def gather(self, chosen: Sequence[Rows]) -> list[Any]:
        return list(map(self._positions, chosen))

    def gather_by_label(self, labels: Rule, n_labels: int) -> list[Any]:
        each = self.blocks[0].run(Block.value, labels)
        return [LabelledRows(each, number) for number in range(n_labels)]

    def _positions(self, rows: Rows) -> Ints:
        positions: Ints = self.blocks[0].run(Block.positions, rows.rule)
        return positions


class Streamed(_Local):
    """A table of which the back end of ``kernels`` holds one block of about ``size`` bytes."""

    def __init__(self, stored: Stored, kernels: Table, size: int, allowance: Allowance) -> None:
        n, d = stored.shape
        memo = min(allowance.memo / n, d)  # bytes a row
        self.kernels = kernels
        self.blocks = [
            _ReadBlock(stored, at, kernels, memo) for at in blocks(n, row_bytes(d), size)
        ]
        super().__init__(self.reduce(survey_block, join_surveys), kernels.dtype, allowance)


class _WholeBlock(Block):
    def __init__(self, table: Table) -> None:
        super().__init__(table.n_rows, max(table.n_rows * table.n_columns // 2, 1 << 20))
        self._table = table


class _ReadBlock(Block):
    def __init__(self, stored: Stored, place: slice, kernels: Table, memo_per_row: float) -> None:
        super().__init__(place.stop - place.start, memo_per_row * (place.stop - place.start))
        self._stored, self._place, self._kernels = stored, place, kernels

    @property
    def kernels(self) -> Table:
        return self._kernels

    def fetch(self, rows: Ints) -> Floats:
        return self._stored.read(self._place.start + rows)

    def subset(self, rows: Ints) -> Table:
        return self._kernels.like(self.fetch(rows))

    def _open(self) -> Table:
        return self._kernels.like(self._stored.read(self._place))

    def _stays(self) -> bool:
        return False


def _folded(combine: Task, results: Iterable[Any]) -> Any:
    """``combine(list(results))``, holding only a few at a time."""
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
