"""Region growing: every flat neighbourhood seeds a plane, and larger planes take over."""

from typing import Any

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

_GROWING = 4  # standard deviations of the noise: how far a point may lie from its plane
_ROUNDS, _MOST_CALLS = 8, 16  # A round moves a border by one neighbourhood.
_CONVERGED = 0.005  # of the points, that still move in a call
_EDGE_ROUNDS = 2  # Along an edge, neighbourhoods hold both faces and so face neither way.
_FACING = 0.75  # of a smallest plane's points: the others may lie along its edges
_CHOICES = 4  # faces meet in a corner of a roof


def find_surfaces(
    values: Floats, dims: Ints, arguments: Arguments, kernels: Matrix, rng: np.random.Generator
) -> tuple[Anchors, Ints] | None:
    """Return the planes in three columns of a sample and each row's plane, or None if none."""
    best, most = None, 0
    # A noisy lidar ring is a flat ribbon, whose surface only coarser neighbourhoods show.
    for near in neighbourhoods(values[:, dims], kernels, rng):
        regions, reach = _find_regions(near, values.dtype, arguments)
        if (held := regions.sums[:, 0].sum()) > most:
            best, most = (near, regions, reach), held
        if most >= ON_SURFACES * len(near.points):
            break
    if best is None:
        return None
    near, regions, reach = best
    limits = region_means(regions, reach)
    regions = near.cloud.grown(*regions[:2], reach, -reach, _EDGE_ROUNDS)
    by_point, planes, _ = only(regions, is_left := regions.sums[:, 0] > 0)
    labels = np.full(len(values), -1)
    labels[near.rows] = by_point
    where = dims.astype(np.int32), near.frame, near.points, _choices(by_point, near.neighbours)
    return Anchors(*where, planes, limits[is_left]), labels


def _find_regions(near: Neighbourhoods, dtype: Any, arguments: Arguments) -> tuple[Regions, Floats]:
    """Return the regions that are large and wide enough, and each point's tolerance."""
    # Far from 0, as in a map's coordinates, floats round by a uniform error of their spacing.
    scale, least = near.frame[-1], _FACING * arguments.share * len(near.points)
    step = np.spacing(np.abs(near.frame[:-1]).max().astype(dtype)) * scale
    noise = np.sqrt(local_noise(near).clip(min=max(step**2 * UNIFORM, 1)))
    reach = np.full_like(noise, (arguments.tolerance or 0) * scale or _GROWING * noise)
    regions = patches(_grown(near, reach, noise**2), near)
    if not arguments.connected:
        regions = coplanar_joined(regions, region_means(regions, noise), least)
    return only(regions, (regions.sums[:, 0] >= least) & are_wide(regions)), reach


def _grown(near: Neighbourhoods, tolerance: Floats, thin: Floats) -> Regions:
    """Grow regions from flat neighbourhoods until few points move.

    Of two regions of one size, the one with the flatter seed wins a point.
    """
    seeds = np.argsort(near.variances[:, 0] / near.variances[:, 1].clip(min=1e-9), kind="stable")
    labels: Ints = np.empty(len(seeds), np.int32)
    labels[seeds] = np.arange(len(seeds))
    labels[near.variances[:, 0] > np.maximum(thin, (tolerance / 2) ** 2)] = -1
    planes = near.planes[seeds]
    for _ in range(_MOST_CALLS):
        regions = near.cloud.grown(labels, planes, tolerance, thin, _ROUNDS)
        has_converged = np.mean(labels != regions.labels) <= _CONVERGED
        labels, planes, _ = regions = only(regions, regions.sums[:, 0] > 0)
        if has_converged or not len(planes):
            break
    return regions


def _choices(labels: Ints, neighbours: Ints) -> Ints:
    """Return, for each point, the first few distinct planes among itself and its neighbours."""
    offered, rows = np.column_stack([labels, labels[neighbours]]), np.arange(len(labels))
    choices = np.full((len(labels), _CHOICES), -1, np.int32)
    for j in range(_CHOICES):
        choices[rows, j] = first = offered[np.arange(len(rows)), (offered >= 0).argmax(axis=1)]
        offered[offered == first[:, None]] = -1
        has_more = (offered >= 0).any(axis=1)
        rows, offered = rows[has_more], offered[has_more]
    return choices
