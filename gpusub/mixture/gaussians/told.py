"""Fitting of a given number of groups, by a cut of the tree or else by bisecting k-means."""

import numpy as np

from gpusub.backends.portable.points import Points
from gpusub.mixture.gaussians.groups import Groups, find_groups
from gpusub.mixture.gaussians.halving import halved
from gpusub.mixture.gaussians.normals import (
    spherical,
    with_costs,
)
from gpusub.mixture.gaussians.space import Space
from gpusub.mixture.gaussians.tree import join, lifts_of, overlaps
from gpusub.mixture.settings import Settings


def fit_fixed_k(points: Points, space: Space, k: int, settings: Settings) -> Groups:
    """Cut the tree into ``k`` groups, or into fewer if the rows are too much alike.

    Where the tree has too few leaves, the groups are those of bisecting k-means.
    """
    groups = find_groups(points, space, settings)
    if k <= len(groups.numbers):
        if k != groups.numbers.max() + 1:
            groups = groups._replace(numbers=join(groups.likeness).groups(k))
        if len(np.unique(groups.numbers[groups.labels[groups.labels >= 0]])) == k:
            return groups
    halves = halved(points, space, k)
    normals = with_costs(spherical(halves.means, space), halves, space)
    shared = overlaps(points, space, normals, labels := points.assign(normals)[0])
    return Groups(space, normals, np.arange(len(shared)), shared, 1 + lifts_of(shared), labels)
