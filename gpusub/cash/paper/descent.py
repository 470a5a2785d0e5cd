"""The paper's method (``refine=False``) on a sample: dense hyperplanes, and the flats in them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Bools, Flat, Floats
from gpusub.cash.paper.budget import Budget
from gpusub.cash.paper.refit import refit_flat, with_own_radius
from gpusub.cash.paper.search import HyperplaneSearch
from gpusub.cash.paper.settings import HoughSettings

_QUICK_ROWS = 128  # of a flat: enough for a pass that a later one will check
_QUICK_SHARE = 8  # Such a pass may take one part in so many of the cells that are left.
_WIDER = 2 ** np.arange(4)  # A flat may be thicker than the default slab that finds it.


def find_flats(
    kernels: Matrix,
    points: Floats,
    settings: HoughSettings,
    budget: Budget,
    rng: np.random.Generator,
) -> Iterator[Flat]:
    """Yield the flats of some points by recursive descent (section 3.5), the largest first."""
    points, free = rng.permutation(points), np.ones(len(points), bool)
    tolerance, d = settings.half_width(points), points.shape[1]
    descent = _Descent(kernels, settings, tolerance, budget, rng)
    for hyperplane in descent.hyperplanes(points, free):
        inside, own = points[free], points[free & (held := _holds(hyperplane, points))]
        coordinates, dimension = hyperplane.coordinates(own), d - 1
        while dimension > 1 and (
            lower := next(descent.hyperplanes(coordinates, np.ones(len(own), bool)), None)
        ):
            is_near = _holds(lower, coordinates)
            own, coordinates = own[is_near], lower.coordinates(coordinates[is_near])
            held[held & free] = is_near
            dimension -= 1
        # A row may be off by the tolerance in each of its equations.
        flat = refit_flat(inside, own, dimension, tolerance * math.sqrt(d - dimension))
        free &= ~(held | _holds(flat, points))
        if settings.tolerance is None:
            radii = flat.radius * _WIDER[: 1 if settings.max_splits else None]
            fits = (with_own_radius(refit_flat(inside, own, dimension, r), inside) for r in radii)
            flat = max(fits, key=lambda fit: fit[0])[1]
            flat = flat._replace(radius=max(flat.radius, settings.rounding))
            free &= ~_holds(flat, points)
        yield flat


@dataclass
class _Descent:
    kernels: Matrix
    settings: HoughSettings
    tolerance: float
    budget: Budget
    rng: np.random.Generator

    def hyperplanes(self, points: Floats, free: Bools) -> Iterator[Flat]:
        """Yield dense hyperplanes of the ``free`` points. The caller clears each one's rows.

        Each pass seeks half as many rows as the one before. Large flats so come first and cheaply,
        and a search that stops short can say which sizes it has covered.
        """
        least, d, unsure = self.settings.min_size, points.shape[1], 0
        for doublings in reversed(range((len(points) // least).bit_length())):
            size = least << doublings
            thinning = max(size // _QUICK_ROWS, 1) if doublings else 1
            while len(some := points[::thinning][free[::thinning]]) >= size // thinning:
                given = size // thinning, self.tolerance, self.settings.leaf_angle(), self.budget
                search = HyperplaneSearch(self.kernels, some, *given)
                allowance = self.budget.left // (_QUICK_SHARE if doublings else 1)
                stage = f"flats of {d - 1} dimension(s) and {size / len(points):.0%} of the rows"
                if not (found := search.run(allowance, stage, self.rng)):
                    unsure = 0 if search.is_complete else unsure or 2 * size
                    break
                yield found
            else:
                unsure = 0
        self.budget.unsure_below = max(self.budget.unsure_below, unsure)


def _holds(flat: Flat, points: Floats) -> Bools:
    return flat.distances(points) <= flat.radius * (1 + 1e-3)  # so that rounding loses no point


def parents_of(flats: list[Flat], members: list[Floats]) -> list[tuple[int, ...]]:
    """Return each flat's parents: the lowest flats that contain it (section 3.6)."""
    around = [
        {
            number
            for number, other in enumerate(flats)
            if other.dimension > flat.dimension
            and np.mean(other.distances(own) <= max(other.radius, flat.radius)) >= 0.9
        }
        for flat, own in zip(flats, members, strict=True)
    ]
    return [tuple(sorted(each.difference(*(around[i] for i in each)))) for each in around]
