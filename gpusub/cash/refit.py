"""From a lead to the flat of the rows near it, with its own dimension and thickness."""

import numpy as np

from gpusub._types import Flat, Floats
from gpusub.cash.contrast import evidence, is_one_of_many, search_cost
from gpusub.cash.settings import Settings

_STEPS = 8
_FLATNESS = 5.0  # a flat spreads this many times farther along each of its directions than across


def principal_axes(points: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, the standard deviations from the largest down, and their directions as rows."""
    mean = points.mean(axis=0)
    centred = points - mean
    # Not the covariance: squaring would hide a thickness below 1e-8 of the length.
    square = np.linalg.qr(centred, mode="r") if len(points) > points.shape[1] else centred
    _, lengths, axes = np.linalg.svd(square, full_matrices=False)
    return mean, lengths / np.sqrt(len(points)), axes


def settle(lead: Flat, points: Floats, settings: Settings) -> Flat | None:
    """Refit ``lead`` to the rows near it until they stay the same. None if they never stand out."""
    k, flat, size = lead.dimension, lead, 0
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
    full = settings.tolerance or _full_radius(np.sort(distances), radius or 0.0, settings.rounding)
    return flat._replace(radius=full)


def _core_radius(distances: Floats, k: int, spread: float, settings: Settings) -> float | None:
    """The radius at which the sorted distances stand out most."""
    least = max(0.7 * settings.min_size, k + 3)
    sizes = np.geomspace(least, len(distances), 32).round().astype(int)
    radii = np.maximum(distances[sizes - 1], settings.rounding)
    if settings.tolerance is not None:
        if distances[sizes[0] - 1] <= settings.tolerance:
            return settings.tolerance
        radii = radii[radii <= 8 * settings.tolerance]  # a rough lead may yet come within it
    scores = evidence(distances, radii, k, spread)
    return float(radii[scores.argmax()]) if scores.max(initial=0) > 1 else None


def _full_radius(distances: Floats, core: float, rounding: float) -> float:
    """The radius that takes in a cluster's tails, as far as they outnumber the background."""
    wide = core
    for _ in range(2):
        inside = distances[: max(1, int(distances.searchsorted(wide, "right")))]
        middle, high = inside[len(inside) // 2], inside[len(inside) * 9 // 10]
        wide = max(middle + 4 * (high - middle), 1.5 * middle, rounding)
    size, beside = np.diff(distances.searchsorted([-1, wide, 2 * wide], "right"))
    if beside <= size / 100:
        return float(wide)
    gain = np.arange(size) - 2 * beside * distances[:size] / wide
    return max(float(distances[gain.argmax()]) * (1 + 1e-6), rounding)


def thinnest_core(members: Floats, min_size: int, scale: float, rounding: float) -> Flat | None:
    """The flat of the most concentrated half of some rows, if they are flat at all.

    This skips the levels of the descent in which nothing is to be decided. The result has
    dimension 0 if that half is a mere point beside ``scale``, the spread of the whole table.
    """
    half, core = min(len(members), max(min_size, len(members) // 2)), members
    for size in ((len(members) + half) // 2, half, half):
        mean, spreads, axes = principal_axes(core)
        whitened = (members - mean) @ axes.T / np.maximum(spreads, rounding)
        core = members[np.argsort(np.einsum("ij,ij->i", whitened, whitened), kind="stable")[:size]]
    mean, spreads, axes = principal_axes(core)
    # Few rows are flat in their last directions whatever their source.
    spreads = np.maximum(np.append(scale / 4, spreads[: max(len(core) // 2, 2)]), rounding)
    gaps = np.flatnonzero(spreads[:-1] >= _FLATNESS * spreads[1:])
    gaps = gaps[1:] if len(gaps) > 1 and gaps[0] == 0 else gaps
    if len(gaps) == 0:
        return None
    flat = Flat(mean, axes[: gaps[0]])
    return flat._replace(radius=max(3 * float(flat.distances(core).max()), rounding))


def is_significant(flat: Flat, points: Floats, settings: Settings, *, strictly: bool) -> bool:
    """Whether enough of ``points`` lie in the flat, and chance does not explain them.

    Unless ``strictly``, they may still be mostly the rows of a lower flat.
    """
    distances, k = flat.distances(points), flat.dimension
    members = points[distances <= flat.radius]
    if len(members) < max(settings.min_size, k + 3):
        return False
    mean, spreads, axes = principal_axes(members)
    spread = spreads[k - 1]
    if strictly:  # A quartile sees through the few rows that would make a line pass for a plane.
        along = np.abs((members - mean) @ axes[:k].T)
        spread = np.quantile(along, 0.75, axis=0).min()
        if settings.tolerance is None and spread < _FLATNESS * spreads[k:].max(initial=0):
            return False
    # Copies of a row count towards min_size, but any two heaps of them lie on a line.
    keys = (points * np.sqrt(np.arange(2.0, 2 + points.shape[1]))).sum(axis=1)
    distances = np.sort(distances[np.unique(keys, return_index=True)[1]])
    size = int(distances.searchsorted(flat.radius, "right"))
    radii = np.maximum(
        distances[(np.linspace(0.7, 1, 4) * size).astype(int) - 1], settings.rounding
    )
    gain = evidence(distances, radii, k, 1.5 * float(spread)).max()
    return gain > search_cost(len(distances), k) and not is_one_of_many(
        distances, size, flat.radius
    )
