"""Grouping of Gaussian components into clusters, by one cut through their tree."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusub.backends.portable.points import Normals, Points
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.mixture.gaussians.fit import fit_gaussians
from gpusub.mixture.gaussians.normals import Moments, aic_correction, level_odds
from gpusub.mixture.gaussians.space import FEWEST_ROWS, Space
from gpusub.mixture.gaussians.tree import Joins, join, lifts_of, overlaps
from gpusub.mixture.gaussians.valleys import basins
from gpusub.mixture.settings import Settings

# Two nodes are one group if they share this much of what chance would give. It is the resolution
# of modularity, by which Leiden parts a graph.
_LEAST_LIFT = 0.6
# Nats a row. Cutting a normal distribution in halves loses 0.19, and a uniform one loses nothing.
_NORMAL_LOSS = 0.09
_RARE = 0.005  # of the rows: less than a component of the bulk has
# Of a rare group's rows. Components that tile a unimodal distribution share a third or more. Those
# in a long tail share a fifth, as does a rare group that touches others, so that much is allowed
# only if the user sets min_size.
_MOST_SHARED, _IF_ASKED = 0.1, 0.25
_FOUND = 0.7  # of the rows that a cluster of the least size is expected to have in the sample


class Groups(NamedTuple):
    """Gaussian components, and the group that each belongs to."""

    space: Space
    normals: Normals
    numbers: Ints
    shared: Floats  # components by components: the rows that two share
    likeness: Floats  # the same: the similarity that their tree is built from
    labels: Ints  # each row's component, or -1

    def is_distinct(self, number: int) -> bool:
        """Return whether a valley parts a group from the others, or it shares few rows with them.

        A long slice of one distribution shares few of all its rows, so each component is judged.
        """
        own = self.numbers == number
        has_valley = (self.likeness[own][:, ~own] < 1).all()
        outside, sizes = self.shared[own] @ ~own, self.shared[own].sum(axis=1)
        return bool(
            sizes.sum() > FEWEST_ROWS and (has_valley or (outside <= _MOST_SHARED * sizes).all())
        )


def find_groups(points: Points, space: Space, settings: Settings) -> Groups:
    """Fit Gaussians, join them into a tree, and cut it into groups."""
    moments, normals = fit_gaussians(points, space)
    labels = points.assign(normals)[0]
    shared = overlaps(points, space, normals, labels)
    (parts, wholes), lifts = basins(points, space, labels, len(shared)), lifts_of(shared)
    # It is below 1 across a deep valley, and highest where there is no valley at all.
    likeness = np.where(parts[:, None] == parts, 1 + lifts, lifts / (1 + lifts))
    likeness += likeness.max() * (wholes[:, None] == wholes)
    joins = join(likeness)
    count = 1 + int(np.sum(joins.lifts < 1 + _LEAST_LIFT))
    numbers = joins.groups(count)
    if settings.width is None:
        numbers = _merge_unimodal(moments, space, joins, numbers)
    numbers = numbers * (parts.max() + 1) + parts
    if _RARE * points.n_rows >= (fewest := _FOUND * settings.least_rows):
        sharp = overlaps(points, space, normals, labels, temperature=1)
        rare = _rare_nodes(joins, sharp, fewest, _IF_ASKED if settings.min_size else _MOST_SHARED)
        for number, is_member in enumerate(rare):
            numbers[is_member] = ~number
    return Groups(space, normals, pd.factorize(numbers)[0], shared, likeness, labels)


def _rare_nodes(joins: Joins, shared: Floats, fewest: float, most_shared: float) -> Bools:
    """Return the leaves of each rare node that shares few of its rows, the most separate last.

    The cut would miss such a node, since even a few shared rows are many for its size.
    """
    leaves, by_leaf = joins.sums(np.eye(len(shared), dtype=bool)), joins.sums(shared)
    outside = (by_leaf * ~leaves).sum(axis=1) / (sizes := by_leaf.sum(axis=1))
    is_rare = (fewest <= sizes) & (sizes <= _RARE * sizes[-1]) & (outside < most_shared)
    return leaves[is_rare][np.argsort(-outside[is_rare])]


def _merge_unimodal(moments: Moments, space: Space, joins: Joins, cut: Ints) -> Ints:
    """Merge the groups under each node that a single Gaussian fits clearly better than they do."""
    numbers, leaves = cut.copy(), joins.sums(np.eye(len(cut), dtype=bool))
    parts = moments.joined(cut)
    for node in leaves[len(leaves) - cut.max() :]:
        apart = parts.only(own := np.unique(cut[node]))
        if _likelihood(apart.joined(0 * own), space) > _likelihood(apart, space) + _NORMAL_LOSS:
            numbers[node] = cut[node].min()
    return numbers


def _likelihood(moments: Moments, space: Space) -> float:
    """Return the mean complete-data log-likelihood of one Gaussian a group, up to a constant."""
    shares, d = moments.sizes / moments.sizes.sum(), len(space.steps)
    covariances = (moments.scatters + d * moments.within) / (moments.sizes + d)[:, None, None]
    volumes = np.linalg.slogdet(covariances + space.floor(moments.within))[1] / 2
    chance = aic_correction(moments.sizes, space) / 2  # by which a fit overrates its own rows
    of_levels = (moments.levels * level_odds(moments, space)).sum(axis=(1, 2))
    return float(shares @ (np.log(shares) - volumes - chance + of_levels / moments.sizes))
