"""The limit on cells that keeps a search from hanging."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Budget:
    """Cells left for a whole fit, and whether any search had to stop for want of them."""

    def __init__(self, max_cells: int, on_cells: Callable[[int], object]) -> None:
        self.left, self.ran_out = max_cells, False
        self._on_cells = on_cells

    def spend(self, n_cells: int) -> None:
        """Account for counted cells."""
        self.left -= n_cells
        self._on_cells(n_cells)

    @contextmanager
    def halved(self) -> Iterator[None]:
        """Hold back half, so that a search inside one flat cannot starve the search around it."""
        held = max(self.left, 0) // 2
        self.left -= held
        try:
            yield
        finally:
            self.left += held
