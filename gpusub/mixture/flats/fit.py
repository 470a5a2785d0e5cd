"""The flats of a table: its exact laws first, and then whatever lies inside or beside them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from gpusub.backends import Matrix
from gpusub.backends.types import Bools, Floats
from gpusub.mixture.flats.choice import choose
from gpusub.mixture.flats.component import FlatComponent
from gpusub.mixture.flats.division import divided, has_few_directions
from gpusub.mixture.flats.laws import Law
from gpusub.mixture.flats.model import FlatMixture
from gpusub.mixture.flats.search import Search
from gpusub.mixture.flats.settings import Settings

# So few rows that break a law are its errors, and not searched unless the user has set min_size.
_ERRORS = 0.05


class Nested(NamedTuple):
    """Flats in the order of their tiers. A row goes to the first tier that holds it."""

    flats: list[FlatComponent]
    tiers: list[int]
    around: Bools  # [i, j]: flat i lies in flat j


def fit_flats(
    points: Floats,
    laws: list[FlatComponent],
    settings: Settings,
    kernels: Matrix,
    rng: np.random.Generator,
) -> Nested:
    """No flat among the rows that break a law can take one that obeys it."""

    def searched(rows: Bools, within: list[FlatComponent], *, is_beside: bool) -> Nested:
        if laws and rows.sum() < max(settings.min_size, 4):
            return Nested([], [], np.empty((0, 0), dtype=bool))
        found = Search(points[rows], settings, rng).run(within, is_beside=is_beside)
        found = [
            each
            for each in found
            if not within or _adds_to(each, within, points.shape[1], settings)
        ]
        choose(mixture := FlatMixture(points[rows], kernels, found, settings))
        return Nested(mixture.flats, mixture.tiers, mixture.around)

    whole = points[~np.isnan(points).any(axis=1)]
    is_open = not laws and settings.tolerance is None and 2 * len(whole) > len(points)
    if is_open and has_few_directions(whole):
        (mixture := FlatMixture(whole, kernels, divided(whole, settings), settings)).cover()
        return Nested(mixture.flats, mixture.tiers, mixture.around)
    misses = np.array([law.misses(points) / law.radius for law in laws]).reshape(-1, len(points))
    inside = searched(np.all(misses <= 1, axis=0), laws, is_beside=False)
    if not laws:
        return inside
    breaks = np.any((misses > 1) & (misses < np.inf), axis=0)
    are_errors = breaks.mean() < _ERRORS and not settings.single_columns
    beside = searched(breaks & (not are_errors), [], is_beside=True)
    m, k = len(inside.flats), len(laws)
    around = block_diag(inside.around, np.zeros((k, k), dtype=bool), beside.around)
    around[:m, m : m + k] = True
    tiers = [*inside.tiers, *range(m, m + k), *(m + k + tier for tier in beside.tiers)]
    return Nested(inside.flats + laws + beside.flats, tiers, around)


def _adds_to(flat: FlatComponent, laws: list[FlatComponent], d: int, settings: Settings) -> bool:
    """Whether it lies in the laws, and says more than that some columns have their usual value."""
    normals, given = flat.normals(d), np.vstack([law.normals(d) for law in laws])
    lies_in = np.allclose(np.square(given @ normals.T).sum(axis=1), 1)
    n_level = np.isclose(np.square(normals).sum(axis=0), 1).sum()
    return bool(lies_in and (settings.single_columns or n_level < len(normals) - len(given)))


def law_flats(
    laws: list[Law], values: Floats, points: Floats, unit: Floats, tolerance: float | None
) -> list[FlatComponent]:
    """Laws that the same rows obey are one flat. ``points`` are the values in units of ``unit``."""
    groups, flats = dict[bytes, list[Law]](), []
    for law in laws:
        groups.setdefault(law.holds(values).tobytes(), []).append(law)
    for group in groups.values():
        dims, count = np.unique(np.concatenate([law.dims for law in group])), len(group)
        weights = np.array([np.bincount(a.dims, a.weights / a.tolerance, len(unit)) for a in group])
        _, lengths, axes = np.linalg.svd((weights * unit)[:, dims])
        spreads = np.r_[np.ones(len(dims) - count), np.maximum(1 / lengths, tolerance or 0)]
        members = points[np.ix_(group[0].holds(values), dims)]
        shape = members.mean(axis=0), np.roll(axes, -count, axis=0), spreads, count, len(members)
        flats.append(FlatComponent(dims, *shape, 1 if tolerance else count**0.5, True, True))
    return sorted(flats, key=lambda flat: (-flat.n_equations, -flat.size))
