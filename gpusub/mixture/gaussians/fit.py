"""Many more normal pieces than there are clusters, beside a uniform background."""

import numpy as np

from gpusub.backends.portable.points import Normals, Points
from gpusub.mixture.gaussians.background import without_background
from gpusub.mixture.gaussians.halving import halved
from gpusub.mixture.gaussians.normals import Moments, moments_of, pooled, separate
from gpusub.mixture.gaussians.rare import with_rare_components
from gpusub.mixture.gaussians.space import FEWEST_ROWS, Space
from gpusub.tables.sampling import even_ranks

_MOST_PIECES = 160  # at first: four for each population of a large cytometry panel
_ROWS_AN_AXIS, _SMALL_COUNT = 15, 20  # of each component in a small table, and their number at most
_FIRST_ROWS = 100  # for each piece, until they have covariances of their own
_POOLED_STEPS, _SEPARATE_STEPS = 9, 2
_FIRST_BACKGROUND = 0.1  # of the rows
_TAILS = 0.03  # of the rows: a background of fewer is only the clusters' own tails
_NO_BACKGROUND = 0.01  # rows, so that one which is far from every piece still joins none


def component_count(n_rows: int, n_axes: int) -> int:
    """Return the number of Gaussian components to fit, which grows as ``n_rows**0.6``.

    A small table in few columns gets more, since each component there needs few rows.
    """
    if_small = min(n_rows // (_ROWS_AN_AXIS * max(n_axes, 2)), _SMALL_COUNT)
    return min(max(int(0.3 * n_rows**0.6), if_small, 4), _MOST_PIECES)


def fit_gaussians(points: Points, space: Space) -> tuple[Moments, Normals]:
    """Pieces for the bulk of the rows, and then some for rare groups."""
    count = component_count(points.n_rows, points.n_axes)
    moments, background_rows = _beside_background(points, space, _started(points, space, count))
    if background_rows > _FIRST_BACKGROUND * points.n_rows / 2:
        # Noise has used up pieces that the clusters need.
        labels = points.assign(separate(moments, space, background_rows))[0]
        if len(rows := np.flatnonzero(labels >= 0)):
            again = _started(points.part(rows), space, count)
            moments, background_rows = _beside_background(points, space, again)
    moments = with_rare_components(points, space, moments, background_rows)
    return _settled(points, space, moments, background_rows)


def _started(points: Points, space: Space, count: int) -> Moments:
    some = points.part(even_ranks(points.n_rows, _FIRST_ROWS * count))
    moments = halved(some, space, count)
    for _ in range(_POOLED_STEPS):
        moments = moments_of(some, space, pooled(moments, space))
    return moments_of(points, space, pooled(moments, space))


def _beside_background(points: Points, space: Space, moments: Moments) -> tuple[Moments, float]:
    """The pieces that are no part of the background, and its rows."""
    first = _FIRST_BACKGROUND * points.n_rows
    moments, rows = without_background(points, space, *_settled(points, space, moments, first))
    return moments, rows if rows > _TAILS * points.n_rows else _NO_BACKGROUND


def _settled(
    points: Points, space: Space, moments: Moments, background_rows: float
) -> tuple[Moments, Normals]:
    for _ in range(_SEPARATE_STEPS):
        normals = separate(moments, space, background_rows)
        better = moments_of(points, space, normals, min(FEWEST_ROWS, points.n_rows // 20))
        moments = better if len(better.sizes) else moments
        if background_rows > _NO_BACKGROUND:
            background_rows = points.n_rows - moments.sizes.sum() + 1
    return moments, separate(moments, space, background_rows)
