"""A given number of groups: a coarser cut of the tree, or a finer division that is refitted."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import xlogy

from gpusub.backends.portable.points import Normals, Points
from gpusub.backends.types import Floats, Ints
from gpusub.mixture.pieces.groups import Groups, find_groups
from gpusub.mixture.pieces.halving import halved
from gpusub.mixture.pieces.normals import (
    Moments,
    labelled_moments,
    level_odds,
    moments_of,
    pooled,
    pooled_covariance,
    spherical,
    with_costs,
)
from gpusub.mixture.pieces.space import Space
from gpusub.mixture.pieces.tree import overlaps, tree_of

_SUBSTANTIAL = 0.2  # of an even share of the rows
_REFIT_STEPS = 20


def told_groups(points: Points, space: Space, k: int) -> Groups:
    """``k`` groups, or fewer if the rows are too much alike.

    More groups than the tree shows have to cut through clouds. One covariance for all does that
    best, as in linear discriminant analysis.
    """
    groups = find_groups(points, space, points.n_rows, whole_clouds=True)
    found = len(np.unique(np.append(groups.numbers, -1)[groups.labels[groups.labels >= 0]]))
    if found == groups.numbers.max() + 1 == k:
        return groups
    if found > k and (numbers := _coarser(groups.shared, k)) is not None:
        return groups._replace(numbers=numbers)
    starts = [halved(points, space, k, growth) for growth in (1, 2)]
    if k <= len(groups.numbers):
        cut = tree_of(groups.shared).groups(k)
        starts.append(labelled_moments(points, space, np.append(cut, -1)[groups.labels]))
    fits = [_refitted(points, space, each) for each in starts]
    best = _as_groups(points, space, pooled(max(fits, key=lambda m: _merit(m, space)), space))
    if len(np.unique(best.labels)) == k:
        return best
    return _as_groups(
        points, space, with_costs(spherical(starts[0].means, space), starts[0], space)
    )


def groups_from(points: Points, space: Space, k: int, starts: Iterable[Ints]) -> Groups:
    """Refit some labellings, and keep the one that agrees best with the others."""
    fits = (_refitted(points, space, labelled_moments(points, space, each)) for each in starts)
    each = (_as_groups(points, space, pooled(fit, space)) for fit in fits)
    if not (whole := [groups for groups in each if len(np.unique(groups.labels)) == k]):
        return told_groups(points, space, k)
    return max(whole, key=lambda a: sum(_agreement(a.labels, b.labels, k) for b in whole))


def _coarser(shared: Floats, k: int) -> Ints | None:
    """The first cut with ``k`` substantial nodes. Each small one joins the nearest of those."""
    weights, joins = shared.sum(axis=1) + 1e-9, tree_of(shared)
    for count in range(k, len(weights) + 1):
        sizes = np.bincount(cut := joins.groups(count), weights)
        if np.sum(is_large := sizes >= _SUBSTANTIAL * weights.sum() / k) == k:
            holds = np.eye(count)[cut]
            between = holds.T @ shared @ holds / sizes
            np.fill_diagonal(between, np.inf)
            return np.asarray(between[:, is_large].argmax(axis=1)[cut])
    return None


def _as_groups(points: Points, space: Space, normals: Normals) -> Groups:
    labels, numbers = points.assign(normals)[0], np.arange(len(normals.offsets))
    return Groups(space, normals, numbers, overlaps(points, normals, labels), labels)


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


def _agreement(first: Ints, second: Ints, k: int) -> int:
    """The rows with the same label, under the best match of the groups."""
    both = np.bincount(first * k + second, minlength=k * k).reshape(k, k)
    return int(both[linear_sum_assignment(both, maximize=True)].sum())
