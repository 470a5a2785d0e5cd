"""Fitting of many more Gaussian components than clusters, beside a uniform background."""

import numpy as np

from gpusub.backends.portable.points import PIECE_NAT, Normals, Points
from gpusub.mixture.gaussians.halving import halved
from gpusub.mixture.gaussians.normals import (
    Moments,
    moments_of,
    parameter_cost,
    pooled,
    separate,
    uniform_score,
)
from gpusub.mixture.gaussians.rare import with_rare_components
from gpusub.mixture.gaussians.space import FEWEST_ROWS, Space
from gpusub.tables.sampling import even_ranks

_MOST_COMPONENTS = 160  # at first: four for each population of a large cytometry panel
_ROWS_AN_AXIS, _SMALL_COUNT = 15, 20  # of each component in a small table, and their number at most
_FIRST_ROWS = 100  # for each component, until they have covariances of their own
_POOLED_STEPS, _SEPARATE_STEPS = 9, 2
_FIRST_BACKGROUND = 0.1  # of the rows
_ROWS = 4096  # show a background of 1% forty times
# Rows at most, whose evidence keeps a Gaussian. Noise is only roughly uniform in these coordinates,
# so with many more the Gaussians would tile it. With a quarter as many, real clusters are lost.
_EVIDENCE = 16_384
_TAILS = 0.03  # of the rows: a background of fewer is only the clusters' own tails
_NO_BACKGROUND = 0.01  # rows, so that one which is far from every component still joins none


def component_count(n_rows: int, n_axes: int) -> int:
    """Return the number of Gaussian components to fit, which grows as ``n_rows**0.6``.

    A small table in few columns gets more, since each component there needs few rows.
    """
    if_small = min(n_rows // (_ROWS_AN_AXIS * max(n_axes, 2)), _SMALL_COUNT)
    return min(max(int(0.3 * n_rows**0.6), if_small, 4), _MOST_COMPONENTS)


def fit_gaussians(points: Points, space: Space) -> tuple[Moments, Normals]:
    """Fit Gaussians and a uniform background by hard-assignment EM."""
    count = component_count(points.n_rows, points.n_axes)
    moments, background_rows = _beside_background(
        points, space, _initial_moments(points, space, count)
    )
    if background_rows > _FIRST_BACKGROUND * points.n_rows / 2:
        # Noise has used up Gaussians that the clusters need.
        labels = points.assign(separate(moments, space, background_rows))[0]
        if len(rows := np.flatnonzero(labels >= 0)):
            again = _initial_moments(points.part(rows), space, count)
            moments, background_rows = _beside_background(points, space, again)
    moments = with_rare_components(points, space, moments, background_rows)
    return _refit_separately(points, space, moments, background_rows)


def _initial_moments(points: Points, space: Space, count: int) -> Moments:
    some = points.part(even_ranks(points.n_rows, _FIRST_ROWS * count))
    moments = halved(some, space, count)
    for _ in range(_POOLED_STEPS):
        moments = moments_of(some, space, pooled(moments, space))
    return moments_of(points, space, pooled(moments, space))


def _beside_background(points: Points, space: Space, moments: Moments) -> tuple[Moments, float]:
    """Return the components that are not part of the background, and the background's size.

    The sparsest components hand their rows to it, as many as give the shortest description.
    """
    n, some = points.n_rows, points.part(even_ranks(points.n_rows, _ROWS))
    moments, normals = _refit_separately(points, space, moments, _FIRST_BACKGROUND * n)
    order = np.argsort(-normals.offsets, kind="stable")
    scores = some.scores(normals)[:, order] / PIECE_NAT - uniform_score(space, 1)
    background_rows = n - moments.sizes[order].cumsum() + 1
    densities = np.exp(scores).cumsum(axis=1) + background_rows
    costs = parameter_cost(moments.sizes[order], space).cumsum()
    gains = min(n, _EVIDENCE) * np.log(densities).mean(axis=0) - costs
    last = gains.argmax()
    rows = background_rows[last]
    return moments.only(np.sort(order[: last + 1])), rows if rows > _TAILS * n else _NO_BACKGROUND


def _refit_separately(
    points: Points, space: Space, moments: Moments, background_rows: float
) -> tuple[Moments, Normals]:
    for _ in range(_SEPARATE_STEPS):
        normals = separate(moments, space, background_rows)
        better = moments_of(points, space, normals, min(FEWEST_ROWS, points.n_rows // 20))
        moments = better if len(better.sizes) else moments
        if background_rows > _NO_BACKGROUND:
            background_rows = points.n_rows - moments.sizes.sum() + 1
    return moments, separate(moments, space, background_rows)
