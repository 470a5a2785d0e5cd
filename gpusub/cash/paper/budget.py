"""The limit on cells that keeps a search from hanging."""

from gpusub.base.progress import Progress


class Budget:
    """The number of cells that a fit may still count, and whether it has run out."""

    def __init__(self, max_cells: int, progress: Progress) -> None:
        self.left, self.progress, self.ran_out = max_cells, progress, False
        self.unsure_below = 0  # the rows of a sample that a flat needed, to be found for certain

    def copy(self) -> "Budget":
        """Return a new budget with the cells that this one has left."""
        return Budget(self.left, self.progress)

    def take(self, n_cells: int) -> int:
        """Spend up to ``n_cells`` cells, and return how many were granted."""
        granted = min(n_cells, self.left)
        self.ran_out |= granted < n_cells
        self.left -= granted
        self.progress.update(granted)
        return granted
