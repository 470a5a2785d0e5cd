"""Nearest-neighbour geometry of a point cloud, and the test for whether it lies on surfaces."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusub.backends import Matrix
from gpusub.backends.portable.clouds import GRID, NEIGHBOURS, Cloud
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.tables.sampling import at_most, even_ranks

_FLAT = 16  # A neighbourhood four times as wide as thick has this ratio of variances.
_COARSER = 4  # times fewer points make a neighbourhood twice as wide
_FEWEST = 400  # points: among fewer, every neighbourhood holds an edge
ON_SURFACES = 0.3  # of the neighbourhoods. Uniform noise has none, and a cluttered room has half.
_LINE, _ON_LINES = 100, 0.05  # the ratio of variances on a line, and the share of such points
_PROBES = 1000  # give a share to 0.015
_UNFITTED = NEIGHBOURS / (NEIGHBOURS - 3)  # A plane through a neighbourhood hides some variance.
_NOISIEST = 30**2  # times the usual variance. A thicker neighbourhood holds an edge.
_GAPS = 10  # between sites, which do not count toward a scan's width
_STEPS = 100_000  # across a scan. With many more, float64 would blur an exact plane's variance.
_MARGIN = 4  # widths of the scan, that the grid reaches from its middle


class Neighbourhoods(NamedTuple):
    """Each point's nearest neighbours and their plane, in steps of one grid for all three axes."""

    frame: Floats  # as in Anchors
    rows: Ints  # of the sample
    points: Ints
    neighbours: Ints
    cloud: Cloud
    planes: Floats
    variances: Floats  # of each neighbourhood, from the least up


def neighbourhoods(
    values: Floats, kernels: Matrix, rng: np.random.Generator
) -> Iterator[Neighbourhoods]:
    """Yield the points' neighbourhoods at ever coarser scales, if the points lie on surfaces.

    They do if many neighbourhoods are flat, and next to none lie on a line however far they reach.
    """
    frame, rows, points = _on_grid(values)
    if len(points) < _COARSER * NEIGHBOURS:
        return
    levels: list[Ints] = [np.arange(len(points))]
    while len(levels[-1]) > _FEWEST:
        levels.append(at_most(levels[-1], max(len(levels[-1]) // _COARSER, _FEWEST), rng))
    most_flat = 0
    for own in (points[level] for level in levels):
        near = kernels.nearest_points(own, own[even_ranks(len(own), _PROBES)])
        variances = kernels.cloud(own, near).shapes()[1]
        most_flat = max(most_flat, _are_flat(variances).mean())
    if most_flat < ON_SURFACES or np.mean(_LINE * variances[:, 1] < variances[:, 2]) > _ON_LINES:
        return
    for first in range(len(levels)):
        cloud = kernels.cloud(points, neighbours := _neighbours(points, levels[first:], kernels))
        yield Neighbourhoods(frame, rows, points, neighbours, cloud, *cloud.shapes())


def _neighbours(points: Ints, levels: list[Ints], kernels: Matrix) -> Ints:
    """Return each point's neighbours in the finest level that shows its surface.

    A stretch of one lidar ring needs a coarser level, and so does a surface with wide noise.
    """
    neighbours, rows = np.empty((len(points), NEIGHBOURS), np.int32), np.arange(len(points))
    is_long, is_flat = np.ones((2, len(points)), dtype=bool)
    for level in levels:
        near = level[kernels.nearest_points(points[level], points[rows])].astype(np.int32)
        variances = kernels.cloud(points, near).shapes()[1]
        is_flat[rows] = _are_flat(variances)
        takes = is_long[rows] | is_flat[rows]
        neighbours[rows[takes]], is_long[rows] = near[takes], takes & _are_long(variances)
        # Beside flat neighbourhoods, one that is not flat only holds an edge.
        is_rough = ~is_flat[rows] & (is_flat[near].sum(axis=1) < NEIGHBOURS / _COARSER)
        if not len(rows := rows[is_long[rows] | is_rough]):
            break
    return neighbours


def local_noise(near: Neighbourhoods) -> Floats:
    """Return each point's noise variance: its neighbours' median, or the scan's if that is more."""
    usual = np.median(variances := near.variances[:, 0])
    own = variances * (_are_flat(near.variances) & (variances < _NOISIEST * usual))
    local = np.sort(own[near.neighbours], axis=1)[:, NEIGHBOURS // 2 - 1]
    return _UNFITTED * local.clip(min=usual)


def _on_grid(values: Floats) -> tuple[Floats, Ints, Ints]:
    """Round points to an integer grid, and return its frame, the rows kept and their points.

    Duplicates are dropped, as are points with a missing cell and those far beyond most others.
    """
    some = values[even_ranks(len(values), _COARSER * _PROBES)].astype(np.float64)
    some = some[~np.isnan(some).any(axis=1)]
    marks = np.percentile(some if len(some) else np.zeros((1, 3)), range(1, 100), axis=0)
    filled = np.sort(np.diff(marks, axis=0), axis=0)[:-_GAPS].sum(axis=0).max()
    grid = min(GRID, math.isqrt(np.iinfo(np.int64).max // len(values)))
    step = max(np.ptp(marks, axis=0).max() * _MARGIN / grid, filled / _STEPS) or 1
    frame = np.append((marks[0] + marks[-1]) / 2, 1 / step)
    points = np.rint((values - frame[:3]) * frame[3])
    rows = np.flatnonzero((np.abs(points) <= grid).all(axis=1))
    points = points[rows].astype(np.int32)
    first = ~pd.DataFrame(points).duplicated().to_numpy()
    return frame, rows[first], points[first]


def _are_long(variances: Floats) -> Bools:
    return _FLAT * variances[:, 1] < variances[:, 2]


def _are_flat(variances: Floats) -> Bools:
    return (_FLAT * variances[:, 0] < variances[:, 1]) & ~_are_long(variances)
