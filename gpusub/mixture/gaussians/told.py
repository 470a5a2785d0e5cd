"""A given number of groups: a coarser cut of the tree, or a finer division that is refitted."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment

from gpusub.backends.portable.points import Normals, Points
from gpusub.backends.types import Ints
from gpusub.mixture.gaussians.groups import Groups, find_groups
from gpusub.mixture.gaussians.halving import halved
from gpusub.mixture.gaussians.normals import (
    Moments,
    labelled_moments,
    moments_of,
    pooled,
    spherical,
    with_costs,
)
from gpusub.mixture.gaussians.space import Space
from gpusub.mixture.gaussians.tree import join, lifts_of, overlaps

_REFIT_STEPS = 20


def fit_fixed_k(points: Points, space: Space, k: int) -> Groups:
    """Cut the tree into ``k`` groups, or into fewer if the rows are too much alike.

    More groups than the tree shows have to cut through unimodal ones. They are refitted with one
    covariance for all, as in linear discriminant analysis, from bisecting k-means.
    """
    groups = find_groups(points, space, points.n_rows, whole_clouds=True)
    if k <= groups.numbers.max() + 1:
        numbers = groups.numbers if k > groups.numbers.max() else join(groups.likeness).groups(k)
        if len(np.unique(numbers[groups.labels[groups.labels >= 0]])) == k:
            return groups._replace(numbers=numbers)
    start = halved(points, space, k, growth=1)
    # One covariance may leave a group without rows, which the nearest mean does not.
    if len(np.unique((groups := _refit(points, space, start)).labels)) == k:
        return groups
    return _as_groups(points, space, with_costs(spherical(start.means, space), start, space))


def fit_from_starts(points: Points, space: Space, k: int, starts: Iterable[Ints]) -> Groups:
    """Refit some labellings into ``k`` groups, and keep the one that agrees best with all."""
    each = (_refit(points, space, labelled_moments(points, space, labels)) for labels in starts)
    if not (whole := [groups for groups in each if len(np.unique(groups.labels)) == k]):
        return fit_fixed_k(points, space, k)
    return max(whole, key=lambda a: sum(_agreement(a.labels, b.labels, k) for b in whole))


def _as_groups(points: Points, space: Space, normals: Normals) -> Groups:
    shared = overlaps(points, space, normals, labels := points.assign(normals)[0])
    return Groups(space, normals, np.arange(len(shared)), shared, 1 + lifts_of(shared), labels)


def _agreement(first: Ints, second: Ints, k: int) -> int:
    """Count the rows with the same label, under the best match of the groups."""
    both = np.bincount(first * k + second, minlength=k * k).reshape(k, k)
    return int(both[linear_sum_assignment(both, maximize=True)].sum())


def _refit(points: Points, space: Space, moments: Moments) -> Groups:
    """Refit some groups by hard-assignment EM with one covariance for all."""
    for _ in range(_REFIT_STEPS):
        moments = moments_of(points, space, pooled(moments, space))
    return _as_groups(points, space, pooled(moments, space))
