"""One block of rows, and the expressions that it evaluates."""

from collections.abc import Callable
from threading import Lock
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from gpusub.backends import Matrix
from gpusub.backends.types import Floats, Ints


class Expression:
    """A deferred call of ``function(block, *arguments)``, which each block evaluates for itself.

    It is small enough to send anywhere, and its value is cached but can always be computed again.
    So a block that was dropped, or lost with its worker, gives the same answers when read again.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any, key: bytes = b"") -> None:
        self.function, self.arguments, self.key = function, arguments, key or uuid4().bytes


class Block:
    """A range of consecutive rows on a back end, with a cache of expressions' values."""

    def __init__(self, n_rows: int, memo_bytes: float) -> None:
        self.n_rows = n_rows
        self._memo: dict[bytes, NDArray[Any]] = {}
        self._memo_bytes, self._memo_used = memo_bytes, 0
        self._matrix: Matrix | None = None
        self._index: tuple[bytes, Any] | None = None
        self._lock = Lock()

    @property
    def matrix(self) -> Matrix:
        """The rows, loaded when a task first needs them."""
        if self._matrix is None:
            self._matrix = self._open()
        return self._matrix

    @property
    def kernels(self) -> Matrix:
        """A matrix on this block's back end, for kernels that take host points."""
        return self.matrix

    def fetch(self, rows: Ints) -> Floats:
        """Return a host copy of some rows."""
        return self.matrix.fetch(rows)

    def subset(self, rows: Ints) -> Matrix:
        """Return some rows as a matrix on this block's back end."""
        return self.matrix.subset(rows)

    def value(self, expression: Expression) -> NDArray[Any]:
        """Evaluate an expression to an array. The most recently used values are cached."""
        if (value := self._memo.pop(expression.key, None)) is None:
            value = expression.function(self, *expression.arguments)
            self._memo_used += value.nbytes
        self._memo[expression.key] = value
        return value

    def positions(self, expression: Expression) -> Ints:
        """Return the positions in this block of the rows that a mask expression selects."""
        return np.flatnonzero(np.unpackbits(self.value(expression)).view(bool))

    def select(self, expression: Expression, ranks: Ints) -> Ints:
        """Return ``positions(expression)[ranks]``, without listing the other rows."""
        if 256 * len(ranks) > self.n_rows:
            return self.positions(expression)[ranks]
        bits = self.value(expression)
        words = np.append(bits, np.zeros(-len(bits) % 8, np.uint8)).view(np.uint64)
        ends = np.bitwise_count(words).cumsum(dtype=np.int64)
        at = ends.searchsorted(ranks, "right")
        passed = np.unpackbits(words[at].view(np.uint8)).reshape(-1, 64).cumsum(1, dtype=np.int8)
        before = ranks - (ends[at] - passed[:, -1])
        return np.asarray(64 * at + np.count_nonzero(passed <= before[:, None], axis=1))

    def index(self, expression: Expression) -> Any:
        """Evaluate an expression to a kernel's index, such as the block's bin codes.

        An index is about as large as the block, so only the last one is cached.
        """
        if self._index is None or self._index[0] != expression.key:
            self._index = None
            self._index = expression.key, expression.function(self, *expression.arguments)
        return self._index[1]

    def run(self, task: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``task(block, *arguments)``, and then free what exceeds the memory budget."""
        with self._lock:
            try:
                return self._on_device(task, *arguments)
            finally:
                while self._memo_used > self._memo_bytes:
                    self._memo_used -= self._memo.pop(next(iter(self._memo))).nbytes
                if not self._stays():
                    self._matrix = self._index = None

    def _on_device(self, task: Callable[..., Any], *arguments: Any) -> Any:
        return task(self, *arguments)

    def _open(self) -> Matrix:
        raise NotImplementedError

    def _stays(self) -> bool:
        return True
