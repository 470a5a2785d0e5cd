"""A given number of groups: a coarser cut of the tree, or a finer division that is refitted."""

import numpy as np

from gpusub.backends.portable.points import Normals, Points
from gpusub.mixture.gaussians.groups import Groups, find_groups
from gpusub.mixture.gaussians.halving import halved
from gpusub.mixture.gaussians.normals import (
    moments_of,
    pooled,
    spherical,
    with_costs,
)
from gpusub.mixture.gaussians.space import Space
from gpusub.mixture.gaussians.tree import join, lifts_of, overlaps
from gpusub.mixture.settings import Settings

_REFIT_STEPS = 20


def fit_fixed_k(points: Points, space: Space, k: int, settings: Settings) -> Groups:
    """Cut the tree into ``k`` groups, or into fewer if the rows are too much alike.

    Where the tree has too few leaves, bisecting k-means is refitted by hard-assignment EM with one
    covariance for all, as in linear discriminant analysis.
    """
    groups = find_groups(points, space, settings)
    if k <= len(groups.numbers):
        is_cut = k == groups.numbers.max() + 1
        numbers = groups.numbers if is_cut else join(groups.likeness).groups(k)
        if len(np.unique(numbers[groups.labels[groups.labels >= 0]])) == k:
            return groups._replace(numbers=numbers)
    moments = halves = halved(points, space, k)
    for _ in range(_REFIT_STEPS):
        moments = moments_of(points, space, pooled(moments, space))
    groups = _as_groups(points, space, pooled(moments, space))
    if len(np.unique(groups.labels)) == k:
        return groups
    # One covariance may leave a group without rows, which the nearest mean does not.
    return _as_groups(points, space, with_costs(spherical(halves.means, space), halves, space))


def _as_groups(points: Points, space: Space, normals: Normals) -> Groups:
    shared = overlaps(points, space, normals, labels := points.assign(normals)[0])
    return Groups(space, normals, np.arange(len(shared)), shared, 1 + lifts_of(shared), labels)
