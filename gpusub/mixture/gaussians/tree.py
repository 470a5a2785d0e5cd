"""Join the two nodes that share the most rows for their size, until one is left."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.points import PIECE_NAT, Normals, Points
from gpusub.backends.types import Floats, Ints
from gpusub.base.statistics import TINY
from gpusub.mixture.gaussians.normals import aic_correction
from gpusub.mixture.gaussians.space import Space
from gpusub.mixture.shared_rows import shared_rows

_TEMPERATURE = 3  # Scores are divided by it, so that a piece reaches into its neighbours.


class Joins(NamedTuple):
    """The leaves are nodes 0 to k - 1, and join i makes node k + i."""

    children: Ints  # k - 1 by 2
    lifts: Floats  # falling: the rows that the two share, over what their sizes would give

    def groups(self, count: int) -> Ints:
        """Each leaf's node when ``count`` are left, numbered in the order of their first leaves."""
        k = len(self.children) + 1
        top = np.arange(2 * k - 1)
        for i in reversed(range(k - count)):
            top[self.children[i]] = top[k + i]
        _, first, numbers = np.unique(top[:k], return_index=True, return_inverse=True)
        return np.asarray(np.argsort(np.argsort(first))[numbers])

    def sums(self, by_leaf: np.ndarray) -> np.ndarray:
        """For each node, the sum over its leaves."""
        sums = np.concatenate([by_leaf, np.empty_like(by_leaf[1:])])
        for node, (first, second) in enumerate(self.children, len(by_leaf)):
            sums[node] = sums[first] + sums[second]
        return sums


def overlaps(
    points: Points, space: Space, normals: Normals, labels: Ints, temperature: float = _TEMPERATURE
) -> Floats:
    """Return the rows that each two components share, if each row is shared out by its scores.

    A component overrates its own rows, so their scores are first lowered by Akaike's correction.
    """
    sizes = np.bincount(labels + 1, minlength=len(normals.offsets) + 1)[1:].clip(min=1)

    def log_odds(rows: Ints) -> Floats:
        scores = points.part(rows).scores(normals).astype(np.float32) / PIECE_NAT
        scores[np.arange(len(rows)), labels[rows]] -= aic_correction(sizes, space)[labels[rows]]
        return scores / temperature

    return shared_rows(labels, len(sizes), log_odds)


def lifts_of(shared: Floats) -> Floats:
    """The rows that two pieces share, over what their sizes would give by chance."""
    sizes = shared.sum(axis=1) + TINY
    return np.asarray(shared * sizes.sum() / np.outer(sizes, sizes))


def join(lifts: Floats, sizes: Floats | Ints) -> Joins:
    """Average linkage on the lift, by a chain of nearest neighbours (Murtagh 1983)."""
    k, sizes, lifts = len(sizes), sizes.astype(np.float64), (lifts + lifts.T) / 2
    np.fill_diagonal(lifts, -np.inf)
    nodes, children, heights, chain = np.arange(k), list[tuple[int, int]](), list[float](), [0]
    ceiling = np.full(k, np.inf)  # Rounding must not put a node before its children.
    while len(children) < k - 1:
        a, b = chain[-1], int(lifts[chain[-1]].argmax())
        if len(chain) < 2 or lifts[a, b] > lifts[a, chain[-2]]:
            chain.append(b)
            continue
        b, chain = chain[-2], chain[:-2]
        children.append((nodes[a], nodes[b]))
        heights.append(min(lifts[a, b], ceiling[a], ceiling[b]))
        lifts[a] = lifts[:, a] = (sizes[a] * lifts[a] + sizes[b] * lifts[b]) / (sizes[a] + sizes[b])
        lifts[b] = lifts[:, b] = -np.inf
        nodes[a], sizes[a], ceiling[a] = k + len(children) - 1, sizes[a] + sizes[b], heights[-1]
        chain = chain or [a]
    order = np.argsort(np.negative(heights), kind="stable")
    numbers = np.r_[np.arange(k), k + np.argsort(order)]
    pairs = np.array(children, dtype=np.int64).reshape(-1, 2)
    return Joins(numbers[pairs[order]], np.array(heights)[order])
