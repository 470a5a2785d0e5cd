"""Fitting a flat to the rows near it, by trimmed least squares."""

import numpy as np

from gpusub.backends.types import Flat, Floats

_NARROWING = 0.7  # of the band in each step: slow enough for the fit to follow
_LAST_STEPS = 6  # at the tolerance itself; a fit seldom moves after three
_MARGIN = 1.25  # Rows outside the sample reach a little farther than its own.


def principal_flat(points: Floats, dimension: int) -> Flat:
    """Return the least-squares flat of a given dimension through some points."""
    mean = points.mean(axis=0)
    root = np.linalg.qr(points - mean, mode="r")  # A covariance would lose half of the digits.
    return Flat(mean, np.linalg.svd(root)[2][:dimension])


def refit_hyperplane(
    points: Floats, normal: Floats, band: float, tolerance: float, min_size: int
) -> Flat | None:
    """Fit a hyperplane by trimmed least squares, in a band that narrows to the tolerance.

    The band starts where it holds most points, across the given normal. Returns None if fewer than
    ``min_size`` points remain.
    """
    along = np.sort(misses := points @ normal)
    start = np.argmax(along.searchsorted(along + 2 * band, "right") - np.arange(len(along)))
    near, steps = (misses >= along[start]) & (misses <= along[start] + 2 * band), 0
    while np.count_nonzero(near) >= min_size:
        own = points.compress(near, axis=0)
        mean = np.full(len(own), 1 / len(own)) @ own
        axes = np.linalg.eigh((own - mean).T @ (own - mean))[1].T
        misses, before = np.abs(points @ axes[0] - mean @ axes[0]), near
        band = max(_NARROWING * min(band, misses[near].max()), tolerance)
        near, steps = misses <= band, steps + (band == tolerance)
        if steps and (steps > _LAST_STEPS or np.array_equal(near, before)):
            return Flat(mean, axes[1:], band) if np.count_nonzero(near) >= min_size else None
    return None


def refit_flat(points: Floats, own: Floats, dimension: int, radius: float) -> Flat:
    """Fit a flat to the points ``own``, then refit it to all ``points`` within ``radius``."""
    for _ in range(_LAST_STEPS):
        flat, size = principal_flat(own, dimension), len(own)
        own = points[flat.distances(points) <= radius]
        if len(own) == size or len(own) <= dimension:
            break
    return flat._replace(radius=radius)


def with_own_radius(flat: Flat, points: Floats) -> tuple[float, Flat]:
    """Estimate a flat's radius, and return its excess of rows over noise and the narrowed flat.

    The radius is where its rows are no denser than the others. Their density is measured between
    the flat's old radius and twice as far.
    """
    distances = np.sort(np.append(flat.distances(points), 0)) / flat.radius
    n_inside, n_near = distances.searchsorted([1, 2], "right")
    excess = np.arange(n_inside) - 2 * (n_near - n_inside) * distances[:n_inside]
    share = min(_MARGIN * float(distances[excess.argmax()]), 1)
    return float(excess.max()), flat._replace(radius=share * flat.radius)
