"""The limit on cells that keeps a search from hanging."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Budget:
    """Cells left for a whole fit, and whether any search had to stop for want of them."""

    def __init__(self, max_cells: int, on_cells: Callable[[int], object]) -> None:
        self.left, self.ran_out = max_cells, False
        self._on_cells = on_cells

    def copy(self) -> "Budget":
        """An unspent one of the same size."""
        return Budget(self.left, self._on_cells)

    def spend(self, n_cells: int) -> None:
        """Account for counted cells."""
        self.left -= n_cells
        self._on_cells(n_cells)

    def take(self, n_cells: int) -> int:
        """Spend as many of some cells as are left."""
        granted = max(min(n_cells, self.left), 0)
        self.ran_out |= granted < n_cells
        self.spend(granted)
        return granted

    @contextmanager
    def at_most(self, n_cells: int) -> Iterator[None]:
        """Hold back the rest from a search that could go on without end."""
        held = max(self.left - n_cells, 0)
        self.left -= held
        try:
            yield
        finally:
            self.left += held
