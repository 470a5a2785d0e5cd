"""The slope, aspect and area of a scan's planes, whose columns are east, north and up."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

from gpusub.backends.portable.clouds import Anchors
from gpusub.backends.types import Floats, Ints
from gpusub.cash.equations import FlatCluster
from gpusub.tables.sampling import even_ranks
from gpusub.tables.units import Units, from_units

_POINTS = 2000  # of a plane, which give its area to a few percent
_LONGEST_SIDE = 4  # times the median: a longer triangle spans a hole or a gap


def plane_measures(
    clusters: Sequence[FlatCluster], anchors: Anchors, numbers: Ints, units: Units | None
) -> pd.DataFrame:
    """Return a frame of each plane's slope and downhill aspect, in degrees, and its area."""
    points = from_units(anchors.points / anchors.frame[3] + anchors.frame[:3], units, anchors.dims)
    labels, measures = np.append(numbers, -1)[anchors.choices[:, 0]], []
    for number, cluster in enumerate(clusters):
        normal = cluster.coefficients[0, anchors.dims]
        east, north, up = normal if normal[2] >= 0 else -normal
        own = points[labels == number]
        area = _covered_area(own[even_ranks(len(own), _POINTS)] @ cluster.basis[:, anchors.dims].T)
        angles = np.degrees(np.arctan2([np.hypot(east, north), east], [up, north]))
        measures.append((*angles % 360, area))
    return pd.DataFrame(measures, columns=["slope", "aspect", "area"])


def _covered_area(points: Floats) -> float:
    """Return the area of the Delaunay triangles that have no long side."""
    corners = points[Delaunay(points - points.mean(axis=0), qhull_options="QJ").simplices]
    sides = corners - np.roll(corners, 1, axis=1)
    longest = np.linalg.norm(sides, axis=2).max(axis=1)
    areas = np.abs(np.linalg.det(sides[:, :2])) / 2
    return float(areas[longest <= _LONGEST_SIDE * np.median(longest)].sum())
