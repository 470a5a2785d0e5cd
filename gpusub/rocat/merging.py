"""Moves between clusters that the default adds to the paper's combining phase."""

import numpy as np

from gpusub.rocat.paper.combining import rows_of
from gpusub.rocat.paper.model import Block, Model


def merge_alike(model: Model) -> None:
    """Merge clusters that have the same majority values in most of their columns.

    Noise breaks a cluster into pure fragments that share no cell, which the paper would keep.
    """
    waiting = sorted(
        ((_usual(model, block), block) for block in model.blocks), key=lambda x: x[1].length
    )
    while waiting:
        values, block = waiting.pop()
        for other_values, other in waiting[::-1]:
            alike = len(values & other_values) > 0.75 * min(len(values), len(other_values))
            if alike and (
                merged := model.replace([block, other], [(rows_of(block, other), block.dims)])
            ):
                waiting.remove((other_values, other))
                block = merged[0]


def dissolve(model: Model) -> bool:
    """Remove a cluster that is only the overlap of two others, and return whether one was."""
    usual = {block: _usual(model, block) for block in model.blocks}
    for block, values in usual.items():
        share = {
            b: len(own & values) / max(len(own), 1) for b, own in usual.items() if b is not block
        }
        takers = sorted(share, key=lambda b: -share[b])[:2]
        if len(takers) == 2 and share[takers[1]] > 0.4:
            grown = [(rows_of(b, block), b.dims) for b in takers]
            # A taker may itself be a meeting, and then gives only the columns in common.
            parts = [(rows, np.intersect1d(dims, block.dims)) for rows, dims in grown]
            rests = [(b.rows, np.setdiff1d(b.dims, block.dims)) for b in takers]
            if model.replace([block, *takers], grown) or model.replace(
                [block, *takers], parts + rests
            ):
                return True
    return False


def hand_over(model: Model) -> bool:
    """Move a cluster's columns to overlapping clusters that have less entropy in them.

    Return whether a move shortened the description.
    """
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
    """Return the value numbers that more than half of a cluster's rows have in its columns."""
    return set(
        np.flatnonzero((2 * block.counts > len(block.rows)) & model.values_in(block.dims)).tolist()
    )
