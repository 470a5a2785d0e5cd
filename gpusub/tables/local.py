"""Tables whose blocks are in this process: held whole, or read from storage in turn."""

from gpusub.backends import Matrix
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Floats, Ints
from gpusub.tables.block import Block
from gpusub.tables.executor import Executor
from gpusub.tables.memory import MemoryBudget, row_bytes
from gpusub.tables.reader import RowReader
from gpusub.tables.table import Table, join_surveys, survey_block


def whole_table(matrix: Matrix, memory: MemoryBudget) -> Table:
    """Return a table whose only block is ``matrix``."""
    block = _WholeBlock(matrix)
    return Table(Executor([block], matrix), survey_block(block), memory, is_whole=True)


def streamed_table(reader: RowReader, kernels: Matrix, size: int, memory: MemoryBudget) -> Table:
    """Return a table that is read onto a back end in blocks of about ``size`` bytes, in turn."""
    n, d = reader.shape
    memo = min(memory.memo / n, d)  # bytes a row
    parts = [_ReadBlock(reader, at, kernels, memo) for at in blocks(n, row_bytes(d), size)]
    executor = Executor(parts, kernels)
    return Table(executor, executor.later(survey_block, join_surveys), memory)


class _WholeBlock(Block):
    def __init__(self, matrix: Matrix) -> None:
        super().__init__(matrix.n_rows, max(matrix.n_rows * max(matrix.n_columns // 2, 4), 1 << 20))
        self._matrix = matrix


class _ReadBlock(Block):
    def __init__(
        self, reader: RowReader, place: slice, kernels: Matrix, memo_per_row: float
    ) -> None:
        super().__init__(place.stop - place.start, memo_per_row * (place.stop - place.start))
        self._reader, self._place, self._kernels = reader, place, kernels

    @property
    def kernels(self) -> Matrix:
        return self._kernels

    def fetch(self, rows: Ints) -> Floats:
        return self._reader.read(self._place.start + rows)

    def subset(self, rows: Ints) -> Matrix:
        return self._kernels.like(self.fetch(rows))

    def _open(self) -> Matrix:
        return self._kernels.like(self._reader.read(self._place))

    def _stays(self) -> bool:
        return False
