"""Detection of redundant columns: copies in other units, and the dummies of a category."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import MISSING
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Bools, Floats, Ints

KINDS_ROWS = 2048  # show a dummy of 1% of the rows 20 times
_COPY = 0.998  # the rank correlation of a column with itself, rounded to 16 values
_EXPECTED_TOGETHER = 3  # rows in which independent flags would both be set


class Kinds(NamedTuple):
    """For each column, the column that it copies and the one that heads its set of dummies."""

    original: Ints
    category: Ints

    @classmethod
    def plain(cls, n_columns: int) -> "Kinds":
        """Return the kinds of a table with no copies and no dummy columns."""
        return cls(np.arange(n_columns), np.arange(n_columns))

    @property
    def is_copy(self) -> Bools:
        """Whether each column repeats an earlier one."""
        return self.original != np.arange(len(self.original))

    @property
    def is_dummy(self) -> Bools:
        """Whether each column is one of several dummy columns of a category."""
        return np.bincount(self.category)[self.category] > 1

    def with_copies(self, dims: Ints) -> Ints:
        """Return the columns ``dims`` together with their copies, in order."""
        return np.flatnonzero(np.isin(self.original, dims))


def column_kinds(codes: Ints, ranks: Floats) -> Kinds:
    """Detect copies and dummy columns from some rows' bin codes and centred ranks.

    The rank of a missing cell is 0.
    """
    is_known = codes != MISSING
    original = _originals(ranks, is_known)
    low, high = codes.min(axis=0), codes.max(axis=0, where=is_known, initial=0)
    is_set, counts_once = codes == high, (original == np.arange(len(original))) & (low < high)
    is_flag = counts_once & (is_set | (codes == low) | ~is_known).all(axis=0)
    category = exclusive_sets(is_set, np.flatnonzero(is_flag))
    # If one flag or category is all that a table holds, its values are the clusters.
    if (is_flag == counts_once).all() and len(np.unique(category[is_flag])) == 1:
        return Kinds.plain(len(original))
    return Kinds(original, category)


def _originals(ranks: Floats, is_known: Bools) -> Ints:
    """Return the earlier column that each one copies, by rank correlation, or its own index."""
    columns = np.arange(d := ranks.shape[1])
    products = (np.tril(ranks[:, at].T @ ranks, at.start - 1) for at in blocks(d, 4 * d))
    partners = np.concatenate([np.abs(each).argmax(axis=1) for each in products])
    first, second = ranks * is_known[:, partners], ranks[:, partners] * is_known
    # Columns that share few rows may agree in them by chance.
    most = np.square([first, second]).sum(axis=1).clip(min=len(ranks) / 2).prod(axis=0)
    original = np.where((first * second).sum(axis=0) ** 2 > _COPY**2 * most, partners, columns)
    while (original != original[original]).any():
        original = original[original]
    return original


def exclusive_sets(is_set: Bools, flags: Ints) -> Ints:
    """Group binary columns into mutually exclusive sets, and return each column's set.

    Columns are grouped if they are never set together, though independent ones would be. The most
    frequent are taken first, and a set is numbered by its first column.
    """
    category, shares = np.arange(is_set.shape[1]), is_set[:, flags].mean(axis=0)
    as_numbers = is_set[:, flags].astype(np.float32)
    exclusive, is_free = as_numbers.T @ as_numbers == 0, np.ones(len(flags), dtype=bool)
    for first in np.argsort(-shares, kind="stable"):
        if not is_free[first]:
            continue
        is_free[first], share = False, shares[first]
        open_to = is_free & exclusive[first]
        while (open_to & (len(is_set) * share * shares >= _EXPECTED_TOGETHER)).any():
            other = int(np.argmax(shares * open_to))
            category[flags[other]], is_free[other] = flags[first], False
            open_to, share = open_to & exclusive[other], share + shares[other]
    return category
