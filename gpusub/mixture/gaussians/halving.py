"""Initialisation of the Gaussian components by bisecting k-means, with no random draw."""

import numpy as np

from gpusub.backends.portable.points import LARGEST, UNKNOWN, Points
from gpusub.base.statistics import TINY
from gpusub.mixture.gaussians.normals import Moments, labelled_moments, moments_of, spherical
from gpusub.mixture.gaussians.space import Space, principal_axes

_NEAREST_STEPS = 3
_HALF_MEAN = 0.8  # of half a normal curve, in standard deviations
_AXES, _LEVELS = 24, 12  # of a start with categories, and of each category in it
_RARE = 0.1  # is added to a level's share, so that a rare level does not lie far out


def halved(points: Points, space: Space, count: int) -> Moments:
    """Return the moments of up to ``count`` components, found by bisecting k-means.

    The longest components are split across their principal axes, and k-means steps follow. This is
    the initialisation of Linde, Buzo and Gray (1980).
    """
    if len(space.shares):
        stand_ins, their_space = _as_numbers(points, space)
        means = halved(stand_ins, their_space, count).means
        return labelled_moments(points, space, stand_ins.assign(spherical(means, their_space))[0])
    moments = moments_of(points, space, spherical(np.zeros((1, points.n_axes)), space))
    k = 0
    while k < (k := len(moments.sizes)) < count:  # All new halves may come out empty.
        lengths, axes = (each[..., -1] for each in np.linalg.eigh(moments.scatters))
        longest = np.argsort(-lengths, kind="stable")[: count - k]
        steps = (
            _HALF_MEAN * axes[longest] * np.sqrt(lengths.clip(min=0) / moments.sizes)[longest, None]
        )
        means = np.r_[moments.means, moments.means[longest] + steps]
        means[longest] -= steps
        for _ in range(_NEAREST_STEPS):
            means = (moments := moments_of(points, space, spherical(means, space))).means
    return moments


def _as_numbers(points: Points, space: Space) -> tuple[Points, Space]:
    """Project mixed data on the principal axes of its numbers and its categories' dummies.

    A level cannot be bisected, but these axes can. This is the factor analysis of mixed data (Pagès
    2004).
    """
    values, d = points.fetch(), len(space.steps)
    numbers = np.ma.masked_equal(values[:, :d], UNKNOWN) / space.steps
    columns = [(numbers - numbers.mean(axis=0)).filled(0).astype(np.float32)]
    for levels, shares in zip(values[:, d:].T, space.shares, strict=True):
        common = np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares), _LEVELS)]
        dummies = (np.eye(len(shares))[:, common] - shares[common]) / np.sqrt(
            shares[common] + _RARE
        )
        dummies[-1] = 0
        columns.append(dummies.astype(np.float32)[levels])
    table = np.hstack(columns)
    table = table @ principal_axes(table, _AXES)
    steps = np.full(table.shape[1], LARGEST / (np.abs(table).max() + TINY))
    stand_ins = points.like(np.rint(table * steps).astype(np.int8))
    return stand_ins, Space(space.coordinates, steps, steps**-2, 0)
