"""Regions of a point cloud are parted into patches, and joined where they lie in one plane."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gpusub.backends.portable.clouds import (
    NEIGHBOURS,
    Regions,
    covariance,
    other_variances,
    planes_of,
    variance_along,
)
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.cash.scans.neighbourhoods import Neighbourhoods

_LEADING = 0.3  # of a smallest plane. Any two smaller patches nearly lie in some plane.
# times its thickness. A noisy line has 1, or up to 2 once a plane's reach has trimmed it. A window
# frame has little more.
_WIDE = 3
_PAIRS_AT_ONCE = 4096  # stay in the cache


def only(regions: Regions, keep: Bools) -> Regions:
    """Some regions. The others' points are in none."""
    return Regions(_numbers(keep)[regions.labels], regions.planes[keep], regions.sums[keep])


def patches(regions: Regions, near: Neighbourhoods) -> Regions:
    """The connected parts that are large enough for a plane of their own."""
    labels, n = regions.labels, len(regions.labels)
    is_linked = labels[near.neighbours] == labels[:, None]
    ends = np.where(is_linked, near.neighbours, np.arange(n, dtype=np.int32)[:, None]).ravel()
    graph = csr_array((np.ones(ends.size), ends, np.arange(n + 1) * NEIGHBOURS), (n, n))
    parts = connected_components(graph, directed=False)[1]
    labels = _numbers(keep := np.bincount(parts, labels >= 0) >= NEIGHBOURS)[parts]
    sums = near.cloud.grown(labels, np.zeros((keep.sum(), 4)), 0.0, -1.0, 0).sums
    return Regions(labels, planes_of(sums), sums)


def coplanar_joined(regions: Regions, noise: float, least: float) -> Regions:
    """The largest first. In the common plane, neither may be thicker by more than the noise."""
    sums, numbers = regions.sums.copy(), np.arange(len(regions.sums))
    allowed, is_free = _variances(sums, regions.planes) + noise**2, np.ones(len(sums), dtype=bool)

    def fit(a: Ints, b: Ints) -> Bools:
        both = planes_of(sums[a] + sums[b])
        return np.all([_variances(regions.sums[k], both) <= allowed[k] for k in (a, b)], axis=0)

    order = np.argsort(-sums[:, 0], kind="stable")
    leaders = order[sums[order, 0] >= _LEADING * least]
    for part in blocks(len(leaders), len(sums), _PAIRS_AT_ONCE):
        smaller = order[part.start :]
        pairs = np.meshgrid(leaders[part], smaller, indexing="ij")
        partners = fit(*map(np.ravel, pairs)).reshape(-1, len(smaller))
        for k, is_partner in zip(leaders[part], partners, strict=True):
            others = smaller[is_partner & is_free[smaller] & (smaller != k) & is_free[k]]
            is_free[k] = False
            while len(others):
                j, others = others[0], others[1:]
                sums[k] += sums[j]
                numbers[j], is_free[j] = k, False
                # Each patch that joins holds the plane more firmly.
                others = others[fit(np.full_like(others, k), others)] if len(others) else others
    labels = np.append(numbers, -1)[regions.labels]
    return only(Regions(labels, planes_of(sums), sums), numbers == np.arange(len(sums)))


def are_wide(regions: Regions) -> Bools:
    """Whether each spreads in two directions, unlike a pole or one ring of a lidar."""
    thin = _variances(regions.sums, regions.planes)
    middle, square = other_variances(covariance(regions.sums.T), thin)
    return np.asarray(middle - np.sqrt(np.abs(square)) > _WIDE**2 * thin)


def _numbers(keep: Bools) -> Ints:
    """Each kept one's new number, or -1; and a last -1 for the label -1."""
    return np.append(np.where(keep, keep.cumsum() - 1, -1), -1).astype(np.int32)


def _variances(sums: Ints, planes: Floats) -> Floats:
    """The mean squared distance of each region's points from its plane."""
    (x, y, z, offset), s = planes.T, sums.T
    shifts = (x * s[1] + y * s[2] + z * s[3]) / s[0] - offset
    return np.asarray(variance_along(covariance(s), x, y, z) + shifts**2)
