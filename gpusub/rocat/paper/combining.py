"""The combining phase: merge or split clusters that overlap (Figure 3)."""

from itertools import combinations

import numpy as np

from gpusub.backends.types import Ints
from gpusub.base.estimator import membership
from gpusub.rocat.paper.model import Block, Model


def combine(model: Model) -> None:
    """Keep, merge or split each overlapping pair of clusters, the largest overlap first."""
    blocks, coding = model.blocks, model.coding
    rows = membership([block.rows for block in blocks], coding.n_rows).astype(np.int64)
    dims = membership([block.dims for block in blocks], coding.n_columns).astype(np.int64)
    overlaps = (rows.T @ rows).toarray() * (dims.T @ dims).toarray()
    for i, j in sorted(combinations(range(len(blocks)), 2), key=lambda pair: -overlaps[pair]):
        a, b = blocks[i], blocks[j]
        if overlaps[i, j] and a in model.blocks and b in model.blocks:
            choices = [([a, b], [_union(a, b)]), ([a], _split(a, b)), ([b], _split(b, a))]
            model.replace(*min(choices, key=lambda choice: model.length_with(*choice)))


def rows_of(a: Block, b: Block) -> Ints:
    """Return the union of two clusters' rows, without the sort of ``np.union1d``."""
    either = np.zeros(max(a.rows.max(), b.rows.max()) + 1, dtype=bool)
    either[a.rows] = either[b.rows] = True
    return np.flatnonzero(either)


def _union(a: Block, b: Block) -> tuple[Ints, Ints]:
    return rows_of(a, b), np.union1d(a.dims, b.dims)


def _split(block: Block, kept: Block) -> list[tuple[Ints, Ints]]:
    """Return the two parts of a cluster that lie outside another."""
    shared = np.isin(block.rows, kept.rows, kind="table")
    return [
        (block.rows[~shared], block.dims),
        (block.rows[shared], np.setdiff1d(block.dims, kept.dims)),
    ]
