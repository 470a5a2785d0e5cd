"""A given number of groups: a coarser cut of the tree, or a finer division that is refitted."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import xlogy

from gpusub.backends.portable.points import Normals, Points
from gpusub.backends.types import Ints
from gpusub.base.statistics import TINY
from gpusub.mixture.gaussians.groups import Groups, find_groups
from gpusub.mixture.gaussians.halving import halved
from gpusub.mixture.gaussians.normals import (
    Moments,
    labelled_moments,
    level_odds,
    moments_of,
    pooled,
    pooled_covariance,
    spherical,
    with_costs,
)
from gpusub.mixture.gaussians.space import Space
from gpusub.mixture.gaussians.tree import lifts_of, overlaps

_SUBSTANTIAL = 0.2  # of an even share of the rows
_REFIT_STEPS = 20


def fit_fixed_k(points: Points, space: Space, k: int) -> Groups:
    """Cut the tree into ``k`` groups, or into fewer if the rows are too much alike.

    More groups than the tree shows have to cut through unimodal ones. They are refitted with one
    covariance for all, as in linear discriminant analysis, from that cut and from KMeans.
    """
    groups = find_groups(points, space, points.n_rows, whole_clouds=True)
    found = len(np.unique(groups.numbers[groups.labels[groups.labels >= 0]]))
    if found == groups.numbers.max() + 1 == k:
        return groups
    if found > k and (numbers := _coarser(groups, k)) is not None:
        return groups._replace(numbers=numbers)
    starts = [halved(points, space, k, growth) for growth in (1, 2)]
    if k <= len(groups.numbers):
        cut = groups.joins.groups(k)
        starts.append(labelled_moments(points, space, np.append(cut, -1)[groups.labels]))
    best = max((_refitted(points, space, each) for each in starts), key=lambda m: _merit(m, space))
    # One covariance may leave a group without rows, which the nearest mean does not.
    if len(np.unique((groups := _as_groups(points, space, pooled(best, space))).labels)) == k:
        return groups
    return _as_groups(
        points, space, with_costs(spherical(starts[0].means, space), starts[0], space)
    )


def fit_from_starts(points: Points, space: Space, k: int, starts: Iterable[Ints]) -> Groups:
    """Refit some labellings into ``k`` groups, and keep the one that agrees best with all."""
    fits = (_refitted(points, space, labelled_moments(points, space, each)) for each in starts)
    each = (_as_groups(points, space, pooled(fit, space)) for fit in fits)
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


def _coarser(groups: Groups, k: int) -> Ints | None:
    """The first cut with ``k`` substantial nodes. Each small one joins the nearest of those."""
    shared, weights, joins = groups.shared, groups.shared.sum(axis=1) + TINY, groups.joins
    for count in range(k, len(weights) + 1):
        sizes = np.bincount(cut := joins.groups(count), weights)
        if np.sum(is_large := sizes >= _SUBSTANTIAL * weights.sum() / k) == k:
            holds = np.eye(count)[cut]
            between = holds.T @ shared @ holds / sizes
            np.fill_diagonal(between, np.inf)
            return np.asarray(between[:, is_large].argmax(axis=1)[cut])
    return None


def _refitted(points: Points, space: Space, moments: Moments) -> Moments:
    for _ in range(_REFIT_STEPS):
        before, moments = moments.sizes, moments_of(points, space, pooled(moments, space))
        if len(before) == len(moments.sizes) and np.allclose(before, moments.sizes, 0.002):
            break
    return moments


def _merit(moments: Moments, space: Space) -> tuple[int, float]:
    """No group may be lost. Then the likelihood decides."""
    shares = moments.sizes / moments.sizes.sum()
    volume = np.linalg.slogdet(pooled_covariance(moments, space))[1] / 2
    of_levels = (moments.levels * level_odds(moments, space)).sum() / moments.sizes.sum()
    return len(shares), float(xlogy(shares, shares).sum() - volume + of_levels)
