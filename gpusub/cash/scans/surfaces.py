"""The planes of a point cloud. Every thin neighbourhood starts one, and larger ones take over."""

import math
from typing import NamedTuple

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.portable.clouds import NEIGHBOURS, Anchors, Regions
from gpusub.backends.types import Floats, Ints
from gpusub.cash.scans.neighbourhoods import ON_SURFACES, Neighbourhoods, neighbourhoods
from gpusub.cash.scans.regions import are_wide, coplanar_joined, only, patches

# In standard deviations of the noise: how far a point may lie from a plane that grows, how far from
# a finished one, and the most that a neighbourhood spreads across a plane in which it lies.
_GROWING, _FINISHED, _THIN = 4, 5, 1
_UNFITTED = NEIGHBOURS / (NEIGHBOURS - 3)  # A plane through a neighbourhood hides some variance.
_ROUNDS, _MOST_CALLS = 8, 16  # A round moves a border by one neighbourhood.
_SETTLED = 0.005  # of the points, that still move in a call
_EDGE_ROUNDS = 2  # Along an edge, neighbourhoods hold both faces and so face neither way.
_FACING = 0.75  # of a smallest plane's points: the others may lie along its edges
_CHOICES = 4  # faces meet in a corner of a roof


class Surfaces(NamedTuple):
    """What placing needs, and each plane's rows."""

    anchors: Anchors
    labels: Ints  # of the sample's rows


def find_surfaces(
    values: Floats,
    dims: Ints,
    share: float,
    tolerance: float | None,
    connected: bool,
    kernels: Matrix,
    rng: np.random.Generator,
) -> Surfaces | None:
    """The planes with some share of a sample's points each; None if it shows no surfaces."""
    best, most = None, 0
    for near in neighbourhoods(values[:, dims], kernels, rng):
        # Far from 0, as in a map's coordinates, floats round by a uniform error of their spacing.
        step = np.spacing(np.abs(near.frame[:3]).max().astype(values.dtype)) * near.frame[3]
        noise = math.sqrt(max(_UNFITTED * np.median(near.variances[:, 0]), step**2 / 12, 1))
        reach = tolerance * near.frame[3] if tolerance else _GROWING * noise
        least = _FACING * share * len(near.points)
        regions = patches(_grown(near, reach, (_THIN * noise) ** 2), near)
        regions = regions if connected else coplanar_joined(regions, noise, least)
        regions = only(regions, (regions.sums[:, 0] >= least) & are_wide(regions))
        if (held := regions.sums[:, 0].sum()) > most:
            anchors, by_point = _finished(regions, near, dims, reach, is_given=bool(tolerance))
            best, most = Surfaces(anchors, np.full(len(values), -1, np.int32)), held
            best.labels[near.rows] = by_point
        if most >= ON_SURFACES * len(near.points):
            break
    return best


def _finished(
    regions: Regions, near: Neighbourhoods, dims: Ints, reach: float, *, is_given: bool
) -> tuple[Anchors, Ints]:
    limits = np.full(len(regions.planes), reach) if is_given else _limits(regions, near, reach)
    regions = near.cloud.grown(*regions[:2], reach, -1.0, _EDGE_ROUNDS)
    labels, planes, _ = only(regions, is_left := regions.sums[:, 0] > 0)
    where = dims.astype(np.int32), near.frame, near.points, _choices(labels, near.neighbours)
    return Anchors(*where, planes, limits[is_left]), labels


def _grown(near: Neighbourhoods, tolerance: float, thin: float) -> Regions:
    """Of two regions of one size, the one with the flatter seed wins."""
    seeds = np.argsort(near.variances[:, 0] / near.variances[:, 1].clip(min=1e-9), kind="stable")
    labels: Ints = np.empty(len(seeds), np.int32)
    labels[seeds] = np.arange(len(seeds))
    labels[near.variances[:, 0] > max(thin, tolerance**2 / 4)] = -1
    planes = near.planes[seeds]
    for _ in range(_MOST_CALLS):
        regions = near.cloud.grown(labels, planes, tolerance, thin, _ROUNDS)
        is_settled = np.mean(labels != regions.labels) <= _SETTLED
        labels, planes, _ = regions = only(regions, regions.sums[:, 0] > 0)
        if is_settled or not len(planes):
            break
    return regions


def _limits(regions: Regions, near: Neighbourhoods, reach: float) -> Floats:
    """Each plane's tolerance, from how far its points lie, since noise varies over a scan.

    On a bent surface they fill whatever they are given, so there its neighbourhoods' noise counts.
    """
    labels, sizes = regions.labels, regions.sums[:, 0]
    planes = regions.planes[labels]
    distances = np.abs(np.einsum("ij,ij->i", near.points, planes[:, :3]) - planes[:, 3])
    spread = math.sqrt(math.pi / 2) * np.bincount(labels + 1, distances)[1:] / sizes
    logs = np.bincount(labels + 1, np.log(_UNFITTED * near.variances[:, 0].clip(min=1)))[1:]
    noise = np.exp(logs / sizes / 2)
    return np.asarray((_FINISHED * spread).clip(_GROWING, np.maximum(reach, _FINISHED * noise)))


def _choices(labels: Ints, neighbours: Ints) -> Ints:
    """For each point, the first few different planes of itself and its neighbours."""
    offered, rows = np.column_stack([labels, labels[neighbours]]), np.arange(len(labels))
    choices = np.full((len(labels), _CHOICES), -1, np.int32)
    for j in range(_CHOICES):
        choices[rows, j] = first = offered[np.arange(len(rows)), (offered >= 0).argmax(axis=1)]
        offered[offered == first[:, None]] = -1
        has_more = (offered >= 0).any(axis=1)
        rows, offered = rows[has_more], offered[has_more]
    return choices
