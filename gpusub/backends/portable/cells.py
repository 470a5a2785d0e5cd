"""CASH's kernel: how many points' functions cross each cell (Achtert et al. 2008, section 3.3).

A point's function is ``f = p[0] cos a[0] + sin a[0] (p[1] cos a[1] + sin a[1] (... p[d-1]))``. As
no sine is negative, its extremes over a box of angles fold from the inside out in O(d): for each
angle they lie at an end of its interval, or are a hypotenuse if the slope changes sign between.
"""

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Floats, Ints


class Cells:
    """Counts cells over a fixed set of points, n by d."""

    def __init__(self, points: Array) -> None:
        self.points = points

    def count(self, angles: Floats, bands: Floats) -> Ints:
        """For each cell and band, the points whose function takes a value in the band.

        ``angles`` is cells by d - 1 by 4: the cosine and sine of an interval's start, then of its
        end. ``bands`` is cells by bands by 2: closed intervals of the distance from the origin.
        Both have the points' precision, and every back end rounds each step as this one does.
        """
        xp = array_namespace(self.points)
        there, limits = asarray_like(angles, self.points), asarray_like(bands, self.points)
        counts = [asarray_like(np.zeros((0, bands.shape[1]), dtype=np.int64), self.points)]
        for part in blocks(len(angles), 16 * self.points.shape[0]):
            crossing = crosses(self.points, there[part, ...], limits[part, ...])
            counts.append(xp.astype(xp.count_nonzero(crossing, axis=2), xp.int64))
        return to_host(xp.concat(counts))


def crosses(points: Array, angles: Array, bands: Array) -> Array:
    """Cells by bands by points: whether the point's function crosses."""
    xp = array_namespace(points)
    least = greatest = xp.broadcast_to(points[:, -1], (angles.shape[0], points.shape[0]))
    for i in reversed(range(points.shape[1] - 1)):
        ends = [angles[:, i, k, None] for k in range(4)]
        greatest = _greatest(points[:, i], greatest, *ends)
        least = -_greatest(-points[:, i], -least, *ends)
    return (greatest[:, None, :] >= bands[..., :1]) & (least[:, None, :] <= bands[..., 1:])


def _greatest(p: Array, q: Array, cos0: Array, sin0: Array, cos1: Array, sin1: Array) -> Array:
    """The greatest ``p cos a + q sin a`` between two angles."""
    xp = array_namespace(q)
    peaks = (q * cos0 >= p * sin0) & (q * cos1 <= p * sin1)
    at_ends = xp.maximum(p * cos0 + q * sin0, p * cos1 + q * sin1)
    return xp.where(peaks, xp.sqrt(p * p + q * q), at_ends)
