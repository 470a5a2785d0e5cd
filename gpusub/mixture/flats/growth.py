"""From a candidate to the flat of the rows near it, with its own dimension and thickness."""

import math

import numpy as np

from gpusub.backends.types import Flat, Floats
from gpusub.mixture.flats.component import principal_axes
from gpusub.mixture.flats.contrast import evidence
from gpusub.mixture.flats.settings import Settings

_STEPS = 8


def settle(candidate: Flat, points: Floats, settings: Settings) -> Flat | None:
    """Refit ``candidate`` to the rows near it until they settle. None if they never stand out."""
    k, flat, size = candidate.dimension, candidate, 0
    if len(points) < max(settings.min_size, k + 3):
        return None
    distances = flat.distances(points)
    nearest = points[np.argsort(distances, kind="stable")[: max(settings.min_size, k + 3)]]
    spread = float(principal_axes(flat.coordinates(nearest))[1][-1])
    for _ in range(_STEPS):
        radius = _core_radius(np.sort(distances), k, spread, settings)
        if radius is None:
            return None
        core = distances <= radius
        if (
            settings.tolerance is not None
        ):  # The noise that a wide tolerance admits must not tilt it.
            core &= distances <= 4 * np.median(distances[core]) + settings.rounding
        if np.count_nonzero(core) <= k + 1:
            return None
        mean, spreads, axes = principal_axes(points[core])
        flat, spread = Flat(mean, axes[:k]), float(spreads[k - 1])
        before, distances = distances, flat.distances(points)
        still = np.abs(distances - before)[core].max() <= radius / 4
        if still and abs(np.count_nonzero(core) - size) <= size // 50:
            break
        size = int(np.count_nonzero(core))
    full = settings.tolerance or _with_tails(np.sort(distances), radius or 0.0, settings.rounding)
    return flat._replace(radius=full)


def _core_radius(distances: Floats, k: int, spread: float, settings: Settings) -> float | None:
    """The radius at which the sorted distances stand out most."""
    least = max(0.7 * settings.min_size, k + 3)
    sizes = np.geomspace(least, len(distances), 32).round().astype(int)
    radii = np.maximum(distances[sizes - 1], settings.rounding)
    if settings.tolerance is not None:
        if distances[sizes[0] - 1] <= settings.tolerance:
            return settings.tolerance
        radii = radii[radii <= 8 * settings.tolerance]  # a rough candidate may yet come within it
    scores = evidence(distances, radii, k, spread)
    return float(radii[scores.argmax()]) if scores.max(initial=0) > 1 else None


def full_radius(own: Floats, nearby: Floats, n_equations: int) -> float:
    """The miss that takes in a flat's tails, as far as they outnumber the rows beside it."""
    own = np.sort(own)
    least = math.sqrt(n_equations) + 3
    return _with_tails(
        np.sort(np.append(own, nearby[nearby < np.inf])), own[len(own) * 19 // 20], least, reach=5
    )


def _with_tails(distances: Floats, core: float, least: float, reach: float = 4) -> float:
    wide = core
    for _ in range(2):
        inside = distances[: max(1, int(distances.searchsorted(wide, "right")))]
        middle, high = inside[len(inside) // 2], inside[len(inside) * 9 // 10]
        wide = max(middle + reach * (high - middle), 1.5 * middle, least)
    size, nearby = np.diff(distances.searchsorted([-1, wide, 2 * wide], "right"))
    if nearby <= size / 100:
        return float(wide)
    gain = np.arange(size) - 2 * nearby * distances[:size] / wide
    best = int(gain.argmax())
    return max(float(distances[best]) * (1 + 1e-6), least if distances[best] < least / 100 else 0)
