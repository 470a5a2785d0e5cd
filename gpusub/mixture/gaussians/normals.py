"""The steps of hard-assignment EM: Gaussians from moments, and moments from assigned rows."""

import math
from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.points import (
    LARGEST,
    NO_FLOOR,
    PIECE_NAT,
    SIGMA,
    WEIGHT_STEP,
    Normals,
    Points,
)
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.base.statistics import TINY
from gpusub.mixture.gaussians.space import Space

_PRIOR_ROWS = 3  # for each axis: the pooled covariance's weight in a component's own
_SHRINKAGE = 0.05  # of the pooled one toward its diagonal, so that no direction is razor-thin
# A component's shares of a category's levels are shrunk toward those of all rows, as if by so many
# rows plus this share of its own. So one odd level never bars a row, however large the component
# is.
_PRIOR_LEVELS, _PRIOR_SHARE = 4, 0.1


class Moments(NamedTuple):
    """Each component's sufficient statistics: size, mean, scatter matrix and counts of levels."""

    sizes: Floats
    means: Floats
    scatters: Floats
    levels: Floats  # counts, as components by categories by levels

    def only(self, keep: Bools | Ints) -> "Moments":
        """Return the moments of the selected components."""
        return Moments(*(each[keep] for each in self))

    def joined(self, groups: Ints) -> "Moments":
        """Return the combined moments of each group of components. Groups are numbered from 0."""
        holds = (groups == np.arange(groups.max() + 1)[:, None]) * 1.0
        sizes = holds @ self.sizes
        means = holds * self.sizes @ self.means / sizes[:, None]
        gaps = self.means - means[groups]
        scatters = self.scatters + self.sizes[:, None, None] * gaps[:, :, None] * gaps[:, None, :]
        return Moments(
            sizes, means, np.tensordot(holds, scatters, 1), np.tensordot(holds, self.levels, 1)
        )

    @property
    def within(self) -> Floats:
        """The pooled within-component covariance."""
        return self.scatters.sum(axis=0) / self.sizes.sum()


def moments_of(points: Points, space: Space, normals: Normals, least: int = 1) -> Moments:
    """Assign rows to Gaussians, and return the moments of those with at least ``least`` rows."""
    sums = points.moments(normals).astype(np.float64)
    keep = sums[:, -1, -1] >= max(min(least, sums[:, -1, -1].max()), 1)
    sums = sums[keep]
    sizes, totals = sums[:, -1, -1], sums[:, -1, :-1]
    shifts = totals / sizes[:, None]
    scatters = sums[:, :-1, :-1] - totals[:, :, None] * shifts[:, None, :]
    scatters /= np.outer(space.steps, space.steps)
    levels: Floats = np.zeros((len(keep), *space.shares.shape))
    if len(space.shares):
        cells, labels = points.fetch()[:, len(space.steps) :], points.assign(normals)[0]
        at = labels[labels >= 0, None], np.arange(len(space.shares)), cells[labels >= 0]
        np.add.at(levels, at, space.shares[at[1:]] > 0)  # A missing cell has no share.
    return Moments(sizes, (normals.means[keep] + shifts) / space.steps, scatters, levels[keep])


def labelled_moments(points: Points, space: Space, labels: Ints) -> Moments:
    """Return the moments of the rows with each label from 0."""
    parts = []
    for label in np.unique(labels[labels >= 0]):
        own = points.part(np.flatnonzero(labels == label))
        means: Floats = np.zeros((1, len(space.steps)))
        for _ in range(2):  # A missing cell counts as the mean, which the first pass estimates.
            means = (moments := moments_of(own, space, spherical(means, space))).means
        parts.append(moments)
    return Moments(*map(np.concatenate, zip(*parts, strict=True)))


def level_odds(moments: Moments, space: Space) -> Floats:
    """Return the log ratio of each component's share of each level to its share in all rows."""
    known = moments.levels.sum(axis=2, keepdims=True)
    prior = _PRIOR_LEVELS + _PRIOR_SHARE * known
    ratios = (moments.levels / space.shares.clip(min=TINY) + prior) / (known + prior)
    return np.log(ratios) * (space.shares > 0)


def spherical(means: Floats, space: Space) -> Normals:
    """Return Gaussians with identity covariance, which assign each row to the nearest mean."""
    return _quantised(np.ones(len(means)), means, np.eye(means.shape[1])[None], space)


def pooled(moments: Moments, space: Space) -> Normals:
    """Return Gaussians with one covariance, which is nearly diagonal if the rows are few."""
    within, d = moments.within + space.floor(moments.within), len(space.steps)
    shrinkage = _SHRINKAGE + (1 - _SHRINKAGE) * d / (d + moments.sizes.sum())
    within *= 1 - shrinkage * (1 - np.eye(d))
    normals = _quantised(*moments[:2], within[None], space)
    return with_costs(normals, moments, space)


def with_costs(normals: Normals, moments: Moments, space: Space) -> Normals:
    """Return the Gaussians with a lookup table of costs for each categorical column."""
    if not len(space.shares):
        return normals
    return normals._replace(costs=np.rint(-PIECE_NAT * level_odds(moments, space)).astype(np.int32))


def separate(
    moments: Moments, space: Space, background_rows: float, usual: Floats | None = None
) -> Normals:
    """Return Gaussians with separate covariances, beside a uniform background of a given size.

    Each covariance is shrunk toward ``usual``, which by default is the pooled one.
    """
    prior, usual = _PRIOR_ROWS * len(space.steps), moments.within if usual is None else usual
    covariances = (moments.scatters + prior * usual) / (moments.sizes + prior)[:, None, None]
    normals = _quantised(*moments[:2], covariances + space.floor(usual), space)
    normals = with_costs(normals, moments, space)
    return normals._replace(floor=round(PIECE_NAT * uniform_score(space, background_rows)))


def aic_correction(sizes: Floats | Ints, space: Space) -> Floats:
    """Return the nats by which each component overrates a row it was fitted on (Akaike 1974)."""
    d = len(space.steps)
    return (d + space.n_shares) / sizes + d * (d + 1) / 2 / (sizes + _PRIOR_ROWS * d)


def parameter_cost(sizes: Floats, space: Space) -> Floats:
    """Return each component's parameter cost in nats: its AIC correction, mean and weight."""
    count = len(space.steps) + space.n_shares + 1
    return sizes * aic_correction(sizes, space) + count * np.log(sizes + math.e) / 2


def uniform_score(space: Space, n_rows: float) -> float:
    """Return the score, in nats, of a uniform component with ``n_rows`` rows.

    It is on the scale of the Gaussians' scores, which leave out the factor (2π)^(-d/2).
    """
    return math.log(n_rows) - space.log_volume + len(space.steps) * math.log(2 * math.pi) / 2


def _quantised(sizes: Floats, means: Floats, covariances: Floats, space: Space) -> Normals:
    inverses = np.linalg.inv(np.linalg.cholesky(covariances))
    offsets = np.log(sizes) + np.log(np.einsum("kii->ki", inverses)).sum(axis=1)
    weights = np.rint(inverses * (SIGMA / WEIGHT_STEP / space.steps)) * WEIGHT_STEP
    return Normals(
        np.rint(means * space.steps).clip(-LARGEST, LARGEST).astype(np.int32),
        np.broadcast_to(weights.astype(np.float32), (len(means), *weights.shape[1:])),
        np.rint(PIECE_NAT * offsets).astype(np.int32),
        NO_FLOOR,
    )
