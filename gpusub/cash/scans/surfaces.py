"""The planes of a point cloud. Every thin neighbourhood starts one, and larger ones take over."""

import math
from typing import NamedTuple

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.portable.clouds import Anchors, Regions
from gpusub.backends.types import Floats, Ints
from gpusub.cash.arguments import Arguments
from gpusub.cash.flats.sample import UNIFORM
from gpusub.cash.scans.neighbourhoods import (
    ON_SURFACES,
    Neighbourhoods,
    local_noise,
    neighbourhoods,
)
from gpusub.cash.scans.regions import are_wide, coplanar_joined, only, patches, region_means

# In standard deviations of the noise: how far a point may lie from a growing and a finished plane.
_GROWING, _FINISHED = 4, 5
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
    values: Floats, dims: Ints, arguments: Arguments, kernels: Matrix, rng: np.random.Generator
) -> Surfaces | None:
    """Return the planes of a sample's three columns, or None if it shows no surfaces."""
    tolerance = arguments.tolerance
    best, most = None, 0
    for near in neighbourhoods(values[:, dims], kernels, rng):
        # Far from 0, as in a map's coordinates, floats round by a uniform error of their spacing.
        step = np.spacing(np.abs(near.frame[:3]).max().astype(values.dtype)) * near.frame[3]
        noise = np.sqrt(local_noise(near).clip(min=max(step**2 * UNIFORM, 1)))
        reach = np.full_like(noise, tolerance * near.frame[3]) if tolerance else _GROWING * noise
        least = _FACING * arguments.share * len(near.points)
        regions = patches(_grown(near, reach, noise**2), near)
        regions = (
            regions
            if arguments.connected
            else coplanar_joined(regions, region_means(regions, noise), least)
        )
        regions = only(regions, (regions.sums[:, 0] >= least) & are_wide(regions))
        if (held := regions.sums[:, 0].sum()) > most:
            anchors, by_point = _finished(regions, near, dims, reach, is_given=bool(tolerance))
            best, most = Surfaces(anchors, np.full(len(values), -1, np.int32)), held
            best.labels[near.rows] = by_point
        if most >= ON_SURFACES * len(near.points):
            break
    return best


def _finished(
    regions: Regions, near: Neighbourhoods, dims: Ints, reach: Floats, *, is_given: bool
) -> tuple[Anchors, Ints]:
    limits = np.full(len(regions.planes), reach[0]) if is_given else _limits(regions, near, reach)
    regions = near.cloud.grown(*regions[:2], reach, -reach, _EDGE_ROUNDS)
    labels, planes, _ = only(regions, is_left := regions.sums[:, 0] > 0)
    where = dims.astype(np.int32), near.frame, near.points, _choices(labels, near.neighbours)
    return Anchors(*where, planes, limits[is_left]), labels


def _grown(near: Neighbourhoods, tolerance: Floats, thin: Floats) -> Regions:
    """Of two regions of one size, the one with the flatter seed wins."""
    seeds = np.argsort(near.variances[:, 0] / near.variances[:, 1].clip(min=1e-9), kind="stable")
    labels: Ints = np.empty(len(seeds), np.int32)
    labels[seeds] = np.arange(len(seeds))
    labels[near.variances[:, 0] > np.maximum(thin, (tolerance / 2) ** 2)] = -1
    planes = near.planes[seeds]
    for _ in range(_MOST_CALLS):
        regions = near.cloud.grown(labels, planes, tolerance, thin, _ROUNDS)
        is_settled = np.mean(labels != regions.labels) <= _SETTLED
        labels, planes, _ = regions = only(regions, regions.sums[:, 0] > 0)
        if is_settled or not len(planes):
            break
    return regions


def _limits(regions: Regions, near: Neighbourhoods, reach: Floats) -> Floats:
    """Return each plane's tolerance, from how far its own points lie.

    On a bent surface they fill whatever they are given, so their neighbourhoods' noise bounds it.
    """
    planes = regions.planes[regions.labels]
    distances = np.abs(np.einsum("ij,ij->i", near.points, planes[:, :3]) - planes[:, 3])
    spread = math.sqrt(math.pi / 2) * region_means(regions, distances)
    return np.asarray((_FINISHED * spread).clip(_GROWING, region_means(regions, reach)))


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
