"""The combining phase: merge or split clusters that overlap (Figure 3)."""

from itertools import combinations

import numpy as np

from gpusub.backends.types import Ints
from gpusub.base.estimator import membership
from gpusub.rocat.paper.model import Block, Model


def combine(model: Model) -> None:
    """For each overlapping pair, the most redundant first, take the best of the four choices."""
    blocks, coding = model.blocks, model.coding
    rows = membership([block.rows for block in blocks], coding.n_rows).astype(np.int64)
    dims = membership([block.dims for block in blocks], coding.n_columns).astype(np.int64)
    overlaps = (rows.T @ rows).toarray() * (dims.T @ dims).toarray()
    for i, j in sorted(combinations(range(len(blocks)), 2), key=lambda pair: -overlaps[pair]):
        a, b = blocks[i], blocks[j]
        if overlaps[i, j] and a in model.blocks and b in model.blocks:
            choices = [([a, b], [_union(a, b)]), ([a], _split(a, b)), ([b], _split(b, a))]
            model.replace(*min(choices, key=lambda choice: model.length_with(*choice)))


def merge_alike(model: Model) -> None:
    """Merge clusters that have the same usual values in most of their columns.

    Noise breaks a cluster into pure pieces that share no cell, and that the paper would keep.
    """
    waiting = sorted(
        ((_usual(model, block), block) for block in model.blocks), key=lambda x: x[1].length
    )
    while waiting:
        values, block = waiting.pop()
        for other_values, other in waiting[::-1]:
            alike = len(values & other_values) > 0.75 * min(len(values), len(other_values))
            rows = _rows_of(block, other) if alike else None
            if rows is not None and (merged := model.replace([block, other], [(rows, block.dims)])):
                waiting.remove((other_values, other))
                block = merged[0]


def dissolve(model: Model) -> bool:
    """Give a cluster's rows to two others, if it is only where those meet."""
    usual = {block: _usual(model, block) for block in model.blocks}
    for block, values in usual.items():
        share = {
            b: len(own & values) / max(len(own), 1) for b, own in usual.items() if b is not block
        }
        takers = sorted(share, key=lambda b: -share[b])[:2]
        if len(takers) == 2 and share[takers[1]] > 0.4:
            grown = [(_rows_of(b, block), b.dims) for b in takers]
            # A taker may itself be a meeting, and then gives only the columns in common.
            parts = [(rows, np.intersect1d(dims, block.dims)) for rows, dims in grown]
            rests = [(b.rows, np.setdiff1d(b.dims, block.dims)) for b in takers]
            if model.replace([block, *takers], grown) or model.replace(
                [block, *takers], parts + rests
            ):
                return True
    return False


def hand_over(model: Model) -> bool:
    """Pass a cluster's columns to clusters that share its rows and are more compact in them."""
    spread = {b: model.coding.entropies(b.counts) / len(b.rows) for b in model.blocks}
    for block in model.blocks:
        held = np.zeros(model.coding.n_rows, dtype=bool)
        held[block.rows] = True
        sharing = [b for b in model.blocks if b is not block and held[b.rows].mean() > 0.15]
        # Failing that, they take all that they can use, or all in which they are as compact.
        for limit in (0.9 * spread[block], 0.8 * model.spread, 1.25 * spread[block]):
            takes = {
                b: np.setdiff1d(block.dims[(spread[b] < limit)[block.dims]], b.dims)
                for b in sharing
            }
            if takes := {other: dims for other, dims in takes.items() if len(dims)}:
                kept = np.setdiff1d(block.dims, np.concatenate(list(takes.values())))
                new = [(other.rows, np.union1d(other.dims, dims)) for other, dims in takes.items()]
                if model.replace([block, *takes], [(block.rows, kept), *new]):
                    return True
    return False


def _usual(model: Model, block: Block) -> set[int]:
    """The values that most of a cluster's rows have in its columns."""
    return set(
        np.flatnonzero((2 * block.counts > len(block.rows)) & model.values_in(block.dims)).tolist()
    )


def _rows_of(a: Block, b: Block) -> Ints:
    """``np.union1d`` of the rows, which would hash and sort them."""
    either = np.zeros(max(a.rows.max(), b.rows.max()) + 1, dtype=bool)
    either[a.rows] = either[b.rows] = True
    return np.flatnonzero(either)


def _union(a: Block, b: Block) -> tuple[Ints, Ints]:
    return _rows_of(a, b), np.union1d(a.dims, b.dims)


def _split(block: Block, kept: Block) -> list[tuple[Ints, Ints]]:
    """The two parts of a cluster that lie outside another."""
    shared = np.isin(block.rows, kept.rows, kind="table")
    return [
        (block.rows[~shared], block.dims),
        (block.rows[shared], np.setdiff1d(block.dims, kept.dims)),
    ]
