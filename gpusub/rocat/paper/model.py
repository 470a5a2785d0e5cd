"""A set of clusters with its running description length. Only a change that lowers it is kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Ints
from gpusub.rocat.paper.coding import Coding

LEAST_GAIN = 1e-6  # bits; less is rounding


@dataclass(frozen=True, eq=False)
class Block:
    """A cluster, with the value counts of its rows in all columns, and its own code length."""

    rows: Ints
    dims: Ints
    counts: Ints
    length: float


class Model:
    """A set of clusters, with the value counts of the cells that none of them covers."""

    def __init__(self, table: Matrix, n_categories: Ints) -> None:
        self.tallies = tallies = table.tallies(int(n_categories.sum()))
        self.coding = coding = Coding(table.n_rows, n_categories)
        self.all_rows = np.arange(coding.n_rows)
        self.blocks: list[Block] = []
        self.outside = tallies.count(self.all_rows)[0]
        self.spread = coding.entropies(self.outside) / coding.n_rows
        self.lengths = [float(coding.columns(self.outside).sum())]

    def largest_first(self) -> list[Block]:
        """Return the clusters in order of their number of cells."""
        return sorted(self.blocks, key=lambda block: -len(block.rows) * len(block.dims))

    def length_with(self, old: Sequence[Block], new: Sequence[tuple[Ints, Ints]]) -> float:
        """Return the description length (equation 1) if ``new`` replaced ``old``."""
        length, added, outside = self.exchange(old, new)
        self._undo(old, added, outside)
        return length

    def replace(self, old: Sequence[Block], new: Sequence[tuple[Ints, Ints]]) -> list[Block] | None:
        """Replace clusters if that shortens the description. Return the new ones, or None."""
        length, added, outside = self.exchange(old, new)
        if length > self.lengths[-1] - LEAST_GAIN:
            self._undo(old, added, outside)
            return None
        self.blocks = [block for block in self.blocks if block not in old] + added
        self.lengths.append(length)
        return added

    def is_compact(self, counts: Ints, size: int) -> np.ndarray:
        """Return a mask of the columns in which some rows have less entropy than the table."""
        return self.coding.entropies(counts) < 0.98 * size * self.spread

    def values_in(self, dims: Ints) -> np.ndarray:
        """Return a mask of the value numbers of some columns."""
        chosen = np.zeros(self.coding.n_columns, dtype=bool)
        chosen[dims] = True
        return chosen[self.coding.column_of]

    def exchange(
        self, old: Sequence[Block], new: Sequence[tuple[Ints, Ints]]
    ) -> tuple[float, list[Block], Ints]:
        """Cover the cells of ``new`` instead of those of ``old``, whatever the length.

        Return the description length, the new clusters, and the earlier counts of uncovered cells.
        """
        coding, tallies, before = self.coding, self.tallies, self.outside
        for block in old:
            self.outside = self.outside + tallies.count(block.rows)[1] * self.values_in(block.dims)
            tallies.cover(block.rows, block.dims, -1)
        added = []
        for rows, dims in new:
            if len(rows) > 1 and len(dims):  # Equation 7 would give one row its own code for free.
                by_depth = tallies.count(rows)
                self.outside = self.outside - by_depth[0] * self.values_in(dims)
                tallies.cover(rows, dims, 1)
                counts = by_depth.sum(axis=0)
                own = coding.columns(counts)[dims].sum() + coding.assignments(len(rows), len(dims))
                added.append(Block(rows, dims, counts, float(own)))
        inside = sum(block.length for block in self.blocks + added if block not in old)
        return inside + float(coding.columns(self.outside).sum()), added, before

    def _undo(self, old: Sequence[Block], added: Sequence[Block], outside: Ints) -> None:
        for blocks, step in ((added, -1), (old, 1)):
            for block in blocks:
                self.tallies.cover(block.rows, block.dims, step)
        self.outside = outside
