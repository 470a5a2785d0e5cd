"""ROCAT's kernels: counts and sums over a table of categories that clusters partly cover."""

import numpy as np
from array_api_compat import array_namespace, device

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Ints


class Tallies:
    """A table of categories, with a count of the clusters that cover each cell.

    Cells hold value numbers below ``n_values``, and no two columns share one. A cell's *depth* is
    the number of clusters that cover it, counted as 0, 1, or 2 for more.
    """

    def __init__(self, values: Array, n_values: int) -> None:
        self.xp = array_namespace(values)
        self.values, self.n_values = values, n_values
        self.covers = self.xp.zeros(values.shape, dtype=self.xp.int16, device=device(values))

    def count(self, rows: Ints) -> Ints:
        """Count the cells of some rows, as an array of depths by values."""
        xp, counts = self.xp, np.zeros(3 * self.n_values, dtype=np.int64)
        for part in blocks(len(rows), self.values.shape[1]):
            chosen = asarray_like(rows[part], self.values)
            found = xp.unique_counts(
                self._slots(*(xp.take(a, chosen, axis=0) for a in (self.values, self.covers)))
            )
            counts[to_host(found.values)] += to_host(found.counts)
        return counts.reshape(3, -1)

    def having(self, rows: Ints, column: int, value: int) -> Ints:
        """Return those of ``rows`` that have ``value`` in ``column``."""
        own = self.xp.take(self.values[:, column], asarray_like(rows, self.values))
        return rows[to_host(own == value)]

    def cover(self, rows: Ints, dims: Ints, step: int) -> None:
        """Add ``step``, which is 1 or -1, to the covers of the cells in some rows and columns."""
        down, across = (np.zeros(size, dtype=np.int16) for size in self.values.shape)
        down[rows], across[dims] = step, 1
        self.covers += asarray_like(down, self.values)[:, None] * asarray_like(across, self.values)

    def sums(self, rows: Ints, dims: Ints, weights: Ints) -> Ints:
        """Return each row's sum over ``dims`` of ``weights``, indexed by depth and value."""
        xp, totals = self.xp, [asarray_like(np.empty(0, dtype=np.int64), self.values)]
        columns, table = asarray_like(dims, self.values), asarray_like(weights.ravel(), self.values)
        for part in blocks(len(rows), self.values.shape[1]):
            chosen = asarray_like(rows[part], self.values)
            own = (
                xp.take(xp.take(a, chosen, axis=0), columns, axis=1)
                for a in (self.values, self.covers)
            )
            terms = xp.take(table, xp.reshape(self._slots(*own), (-1,)))
            totals.append(xp.sum(xp.reshape(terms, (chosen.shape[0], len(dims))), axis=1))
        return to_host(xp.concat(totals))

    def _slots(self, values: Array, covers: Array) -> Array:
        xp = self.xp
        return xp.astype(xp.minimum(covers, 2), xp.int64) * self.n_values + xp.astype(
            values, xp.int64
        )
