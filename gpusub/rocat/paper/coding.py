"""The coding scheme (section 2.2). Lengths are in bits, and counts run over all value numbers."""

from typing import Any

import numpy as np

from gpusub.backends.types import Floats, Ints


class Coding:
    """The terms of the description length, for a table of a given shape and categories."""

    def __init__(self, n_rows: int, n_categories: Ints) -> None:
        self.n_rows, self.n_categories, self.n_columns = n_rows, n_categories, len(n_categories)
        self.starts = np.cumsum(n_categories) - n_categories
        self.column_of = np.repeat(np.arange(self.n_columns), n_categories)
        self.log = np.log2(np.arange(max(n_rows, self.n_columns) + 2).clip(min=1))
        self.n_log_n = self.log * np.arange(len(self.log))

    def by_column(self, counts: Any) -> Any:
        """Sum counts over each column's values."""
        return np.add.reduceat(counts, self.starts, axis=-1)

    def entropies(self, counts: Ints) -> Floats:
        """Return each column's entropy times its number of cells (equations 3 and 4)."""
        return self.n_log_n[self.by_column(counts)] - self.by_column(self.n_log_n[counts])

    def columns(self, counts: Ints) -> Floats:
        """Return each column's code length, with its parameter cost (equation 7)."""
        return self.entropies(counts) + self.n_categories * self.log[self.by_column(counts)] / 2

    def code_lengths(self, counts: Ints) -> Floats:
        """Return each value's code length, from counts smoothed so that none is infinite."""
        totals = self.by_column(counts) + self.n_categories / 2
        return np.log2(totals[self.column_of] / (counts + 0.5))

    def assignments(self, n_rows: Any, n_dims: Any) -> Any:
        """Return the code length of a cluster's row and column assignments (equation 6)."""
        f, n, d = self.n_log_n, self.n_rows, self.n_columns
        return f[n] - f[n_rows] - f[n - n_rows] + f[d] - f[n_dims] - f[d - n_dims]

    def change(self, counts: Ints, values: Ints, cells: Ints | int) -> Floats:
        """Return the change in ``columns`` if each value's count changed by ``cells``."""
        columns, f = self.column_of[values], self.n_log_n
        sizes, own = self.by_column(counts)[columns], counts[values]
        then = (sizes + cells).clip(min=0)
        probabilities = self.n_categories[columns] * (self.log[then] - self.log[sizes]) / 2
        return f[then] - f[sizes] + probabilities - f[(own + cells).clip(min=0)] + f[own]
