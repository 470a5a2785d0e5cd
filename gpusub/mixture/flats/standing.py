"""Whether a flat is more than chance, and more than its columns would give by themselves."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Flat, Floats
from gpusub.base.repeats import kinds
from gpusub.mixture.flats.component import principal_axes
from gpusub.mixture.flats.contrast import evidence, is_one_of_many, search_cost
from gpusub.mixture.flats.settings import Settings

FLATNESS = 5.0  # a flat spreads this many times farther along each of its directions than across
_SHARP = 1 / 30  # of a column's spread: far thinner than any mere correlation makes a table
ALL_BUT_EXACT = 0.002  # as with values that were rounded to three digits
_BY_CHANCE = 0.75  # of a flat's rows. A wide band of shuffled rows holds half, and a lattice's all.
_MANY_VALUES = 30  # A column with fewer holds counts or codes, and not positions.


class Place(NamedTuple):
    """What the search knows of a flat."""

    is_general: bool  # It holds nearly all rows.
    is_inner: bool  # It lies inside another flat.
    is_further: bool  # That one is exact, or in other columns.
    in_space: bool  # The table is points in two or three dimensions.


def stands(
    flat: Flat,
    points: Floats,
    place: Place,
    settings: Settings,
    rng: np.random.Generator,
    *,
    strictly: bool,
) -> bool:
    """Unless ``strictly``, its rows may still be mostly those of a lower flat."""
    distances, k = flat.distances(points), flat.dimension
    members = points[distances <= flat.radius]
    if len(members) < max(settings.min_size, k + 3 if place.is_general else 3 * (k + 1)):
        return False
    spreads = principal_axes(members)[1]
    length, thickness = spreads[k - 1] if k else 1.0, spreads[k:].max(initial=0)
    is_sharp = thickness < _SHARP or settings.tolerance is not None
    if strictly and settings.tolerance is None and min(length, 1) < FLATNESS * thickness:
        return False
    # Some slice of a real table nearly always obeys some loose law, which would bury the true one.
    if place.is_further and thickness > ALL_BUT_EXACT:
        return False
    shuffled = np.count_nonzero(flat.distances(rng.permuted(points, axis=0)) <= flat.radius)
    if _is_oblique(flat, members):
        if shuffled > _BY_CHANCE * len(members):  # as on a lattice
            return False
        if not place.is_general:  # Any two heaps of equal points lie on a line.
            distances = distances[np.unique(kinds(points), return_index=True)[1]]
    else:
        # Such as "x = 3": a floor among points in space, but in a table only a common value.
        is_floor = place.in_space and min(len(np.unique(x)) for x in points.T) > _MANY_VALUES
        is_sharp |= place.is_inner and is_floor  # It only seems level, in the columns left free.
        ends = np.count_nonzero(distances <= 3 * flat.radius) < 1.5 * len(members)
        if not (
            ends and is_sharp and (is_floor or settings.single_columns)
        ) or shuffled > 0.9 * len(points):
            return False
    distances = np.sort(distances)
    size = int(distances.searchsorted(flat.radius, "right"))
    least = settings.rounding if place.is_general else max(settings.rounding, _grain(flat, points))
    radii = distances[(np.linspace(0.7, 1, 4) * size).astype(int) - 1].clip(min=least)
    gain = evidence(distances, radii, k, 1.5 * float(length)).max()
    return gain > search_cost(len(distances), k) and not is_one_of_many(
        distances, size, flat.radius
    )


def _grain(flat: Flat, points: Floats) -> float:
    """How far rounding to each column's usual step moves a point. Whole numbers align by chance."""
    steps = (np.diff(np.unique(column[:1024])) for column in points.T)
    usual = np.array([np.median(each) if len(each) else 0 for each in steps])
    return float(np.sqrt(usual**2 @ (1 - (flat.basis**2).sum(axis=0)).clip(min=0) / 12))


def _is_oblique(flat: Flat, members: Floats) -> bool:
    """Whether the members would miss it three times as far, were their own columns shuffled."""
    across = 1 - (flat.basis**2).sum(axis=0)
    shuffled = np.sqrt(members.var(axis=0) @ across.clip(min=0))
    return bool(shuffled > 3 * np.sqrt(np.mean(flat.distances(members) ** 2)) + 1e-6)
