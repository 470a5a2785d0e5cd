"""Splitting of a point cloud's regions into connected patches, and joining of coplanar ones."""

import numpy as np

from gpusub.backends.portable.clouds import (
    NEIGHBOURS,
    Regions,
    covariance,
    other_variances,
    planes_of,
    variance_along,
)
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.cash.patches import linked_parts
from gpusub.cash.scans.neighbourhoods import Neighbourhoods

_LEADING = 0.3  # of a smallest plane. Any two smaller patches nearly lie in some plane.
# times its thickness. A noisy line has 1, or up to 2 once a plane's reach has trimmed it. A window
# frame has little more.
_WIDE = 3
_APART = 200  # times a patch's radius. Much further, some plane fits any two parallel ones.
_SLICES = 6  # variances: a noisy plane's neighbourhoods also start thin slices, this far off it


def only(regions: Regions, keep: Bools) -> Regions:
    """Return only the regions in the mask ``keep``, with the others' points labelled -1."""
    return Regions(_numbers(keep)[regions.labels], regions.planes[keep], regions.sums[keep])


def patches(regions: Regions, near: Neighbourhoods) -> Regions:
    """Return the regions' connected parts that are large enough for a plane of their own."""
    labels, n = regions.labels, len(regions.labels)
    is_linked = labels[near.neighbours] == labels[:, None]
    parts = linked_parts(np.where(is_linked, near.neighbours, np.arange(n)[:, None]))
    labels = _numbers(keep := np.bincount(parts, labels >= 0) >= NEIGHBOURS)[parts]
    sums = near.cloud.grown(labels, np.zeros((keep.sum(), 4)), np.zeros(n), np.zeros(n), 0).sums
    return Regions(labels, planes_of(sums), sums)


def coplanar_joined(regions: Regions, noise: Floats, least: float) -> Regions:
    """Join coplanar patches, largest first, if a common plane fits both to within their noise."""
    sums, numbers = regions.sums.copy(), np.arange(len(regions.sums))
    allowed, is_free = _variances(sums, regions.planes) + noise**2, np.ones(len(sums), dtype=bool)
    centres, c = sums[:, 1:4] / sums[:, :1], covariance(sums.T)
    slices = _SLICES * (noise**2 - noise.min(initial=np.inf) ** 2)

    def fit(a: Ints, b: Ints) -> Bools:
        both = planes_of(sums[a] + sums[b])
        is_near = (
            np.square(centres[a] - centres[b]).sum(axis=1) < _APART**2 * (c[0] + c[3] + c[5])[a]
        )
        first, second = (_variances(regions.sums[k], both) for k in (a, b))
        return is_near & (first <= allowed[a]) & (second <= allowed[b] + slices[a])

    order = np.argsort(-sums[:, 0], kind="stable")
    for k in order[sums[order, 0] >= _LEADING * least]:
        others, is_free[k] = order[is_free[order] & (order != k) & is_free[k]], False
        # Each patch that joins holds the plane more firmly, so the rest are tested again.
        while len(others := others[fit(np.full_like(others, k), others)]):
            j, others = others[0], others[1:]
            sums[k] += sums[j]
            numbers[j], is_free[j] = k, False
    labels = np.append(numbers, -1)[regions.labels]
    return only(Regions(labels, planes_of(sums), sums), numbers == np.arange(len(sums)))


def region_means(regions: Regions, values: Floats) -> Floats:
    """Return each region's mean of a value that each point has."""
    return np.bincount(regions.labels + 1, values)[1:] / regions.sums[:, 0]


def are_wide(regions: Regions) -> Bools:
    """Return whether each region spreads in two directions, unlike a pole or a lidar ring."""
    thin = _variances(regions.sums, regions.planes)
    middle, square = other_variances(covariance(regions.sums.T), thin)
    return middle - np.sqrt(np.abs(square)) > _WIDE**2 * thin


def _numbers(keep: Bools) -> Ints:
    """Return consecutive numbers for the kept items and -1 for the rest, plus a final -1.

    The final entry maps the label -1 to itself.
    """
    return np.append(np.where(keep, keep.cumsum() - 1, -1), -1).astype(np.int32)


def _variances(sums: Ints, planes: Floats) -> Floats:
    """Return the mean squared distance of each region's points from its plane."""
    (x, y, z, offset), s = planes.T, sums.T
    shifts = (x * s[1] + y * s[2] + z * s[3]) / s[0] - offset
    return variance_along(covariance(s), x, y, z) + shifts**2
