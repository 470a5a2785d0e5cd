"""Average linkage of Gaussian components, by the rows that they share for their size."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import linkage
from scipy.special import softmax

from gpusub.backends.portable.points import PIECE_NAT, Normals, Points
from gpusub.backends.types import Floats, Ints
from gpusub.base.statistics import TINY
from gpusub.mixture.gaussians.normals import aic_correction
from gpusub.mixture.gaussians.space import Space
from gpusub.tables.sampling import even_ranks

_TEMPERATURE = 3  # Scores are divided by it, so that a component overlaps its neighbours.
_ROWS = 64  # of each component, which give a share of a tenth to about 0.02


class Joins(NamedTuple):
    """The merges of a binary tree. Leaves are nodes 0 to k - 1, and merge i makes node k + i."""

    children: Ints  # k - 1 by 2
    lifts: Floats  # descending: the rows that the two share, over what their sizes would give

    def groups(self, count: int) -> Ints:
        """Cut the tree into ``count`` groups, and return each leaf's, numbered by first leaf."""
        k = len(self.children) + 1
        holds = self.sums(np.eye(k, dtype=bool))[: 2 * k - count]
        return pd.factorize(holds[::-1].argmax(axis=0))[0]

    def sums(self, by_leaf: np.ndarray) -> np.ndarray:
        """Return, for each node, the sum of ``by_leaf`` over its leaves."""
        sums = np.concatenate([by_leaf, np.empty_like(by_leaf[1:])])
        for node, (first, second) in enumerate(self.children, len(by_leaf)):
            sums[node] = sums[first] + sums[second]
        return sums


def overlaps(
    points: Points, space: Space, normals: Normals, labels: Ints, temperature: float = _TEMPERATURE
) -> Floats:
    """Return the expected number of rows that each two components share under soft assignment.

    A component overrates its own rows, so their scores are first lowered by Akaike's correction.
    """
    members = [np.flatnonzero(labels == k) for k in range(len(normals.offsets))]
    sizes = np.array([len(rows) for rows in members]).clip(min=1)
    rows = np.concatenate([each[even_ranks(len(each), _ROWS)] for each in members])
    scores, owners = points.part(rows).scores(normals) / PIECE_NAT, labels[rows]
    scores[np.arange(len(rows)), owners] -= aic_correction(sizes, space)[owners]
    # Without TINY, products of small shares are subnormal, and slow.
    shares = softmax(scores / temperature, axis=1) + TINY
    return shares.T * (sizes / _ROWS).clip(min=1)[owners] @ shares


def lifts_of(shared: Floats) -> Floats:
    """Return the lift of each pair of components: their shared rows over those due to chance."""
    sizes = shared.sum(axis=1) + TINY
    return shared * sizes.sum() / np.outer(sizes, sizes)


def join(lifts: Floats) -> Joins:
    """Return the tree of average linkage on a symmetric matrix of similarities."""
    if len(lifts) < 2:
        return Joins(np.empty((0, 2), np.int64), np.empty(0))
    merges = linkage(lifts.max() - lifts[np.triu_indices_from(lifts, 1)], "average")
    return Joins(merges[:, :2].astype(np.int64), lifts.max() - merges[:, 2])
