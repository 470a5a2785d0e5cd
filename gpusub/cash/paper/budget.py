"""The limit on cells that keeps a search from hanging."""

from gpusub.base.progress import Progress


class Budget:
    """Cells left for a whole fit, and what any search had to leave undone for want of them."""

    def __init__(self, max_cells: int, progress: Progress) -> None:
        self.left, self.progress, self.ran_out = max_cells, progress, False
        self.unsure_below = 0  # the rows of a sample that a flat needed, to be found for certain

    def copy(self) -> "Budget":
        """Return an unspent one of the same size."""
        return Budget(self.left, self.progress)

    def take(self, n_cells: int) -> int:
        """Spend as many of some cells as are left, and return that number."""
        granted = min(n_cells, self.left)
        self.ran_out |= granted < n_cells
        self.left -= granted
        self.progress.update(granted)
        return granted
