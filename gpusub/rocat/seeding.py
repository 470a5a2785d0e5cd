"""Moves that escape the local minima in which the paper's phases leave noisy tables."""

import numpy as np

from gpusub.backends.types import Bools, Ints
from gpusub.base.statistics import excess
from gpusub.rocat.moves import BIT, in_bits
from gpusub.rocat.paper.model import Model

_SEEDS = 4
_STEPS = 6


def add_impure(model: Model, is_known: Bools) -> bool:
    """Try to grow a cluster from a value that is overrepresented among the uncovered cells.

    Return whether one was added. Noise can leave a cluster with no pure part that is large enough
    to shorten the description. Only values that are ``is_known`` are seeds, since missing values
    are common whether or not they go together.
    """
    coding, counts = model.coding, model.outside * is_known
    cells, even = coding.by_column(counts), 1 / coding.by_column(1 * is_known).clip(min=2)
    surplus = excess(counts, cells[coding.column_of], even[coding.column_of]).round(6)
    for value in np.argsort(-surplus, kind="stable")[:_SEEDS].tolist():
        column = int(coding.column_of[value])
        grown = _grown(model, model.tallies.having(model.all_rows, column, value), column)
        if grown is not None and model.replace([], [grown]):
            return True
    return False


def split_mixed(model: Model) -> bool:
    """Try to split a cluster in two, from a value that only some of its rows have.

    Return whether one was split.
    """
    coding, tallies = model.coding, model.tallies
    for block in model.blocks:
        size, even = len(block.rows), 1 / coding.n_categories[coding.column_of]
        partial = model.values_in(block.dims) & (block.counts < 0.8 * size)
        surplus = (excess(block.counts, np.array(size), even) * partial).round(6)
        if surplus.max() < 10:
            continue
        value = int(surplus.argmax())
        rows = tallies.having(block.rows, int(coding.column_of[value]), value)
        for _ in range(_STEPS // 2):
            counts = tallies.count(rows).sum(axis=0)
            gain = coding.code_lengths(block.counts - counts) - coding.code_lengths(counts)
            rows = block.rows[tallies.sums(block.rows, block.dims, in_bits(*[gain] * 3)) > 0]
        parts = []
        for part in (rows, np.setdiff1d(block.rows, rows, assume_unique=True)):
            compact = model.is_compact(tallies.count(part).sum(axis=0), len(part))
            parts.append((part, block.dims[compact[block.dims]]))
        if model.replace([block], parts):
            return True
    return False


def _grown(model: Model, rows: Ints, seed_column: int) -> tuple[Ints, Ints] | None:
    """Grow a cluster from seed rows, by choosing its columns and its rows in turn."""
    coding, tallies = model.coding, model.tallies
    for step in range(_STEPS):
        if not 1 < len(rows) < coding.n_rows:
            return None
        own = tallies.count(rows)[0]
        rest = model.outside - own
        gains = coding.entropies(model.outside) - coding.entropies(own) - coding.entropies(rest)
        gains -= coding.n_categories * coding.log[len(rows)] / 2 * min(1, (step + 1) / 4)
        gains[seed_column] *= step > 0  # It chose the rows, so it would only confirm them.
        is_compact = coding.entropies(own) < coding.by_column(own) * model.spread
        if len(dims := np.flatnonzero(is_compact & (gains > 0))) < 2:
            return None
        inside = coding.code_lengths(own)
        change = tallies.sums(
            model.all_rows, dims, in_bits(inside - coding.code_lengths(rest), inside, inside)
        )
        rows = np.flatnonzero(change / BIT < np.log2(len(rows) / (coding.n_rows - len(rows))))
    return rows, dims
