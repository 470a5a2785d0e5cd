"""The paper's method (``refine=False``): a dense leaf is a cluster, and its centre the model."""

import numpy as np
from scipy.linalg import null_space

from gpusub.backends.types import Flat, Floats, Ints
from gpusub.cash.paper.best_first import dense_leaves
from gpusub.cash.paper.budget import Budget
from gpusub.cash.paper.hough import plan_grid
from gpusub.cash.paper.settings import Settings
from gpusub.cash.paper.table_space import Frame, TableSpace, farthest
from gpusub.tables import Expression, Rows


def find_flats(
    rows: Rows, dims: Ints, settings: Settings, budget: Budget
) -> list[tuple[Flat, Rows]]:
    """Each cluster with its own rows, by recursive descent (sections 3.5 and 3.6)."""
    found: list[tuple[Flat, Rows]] = []
    free = rows

    def search(flat: Flat, region: Expression) -> None:
        nonlocal free
        space = TableSpace(region, lambda: free, dims, flat)
        grid = plan_grid(space, settings.min_size, settings.max_splits, settings.tolerance)
        for leaf in dense_leaves(space, grid, settings.min_size, budget):
            crossing = space.crossing(*grid.bounds(leaf[None], np.array([len(grid.axes)])))
            hyperplane = space.hyperplane(*grid.centre(leaf))
            if hyperplane.dimension > 1:
                search(hyperplane, crossing)
            own, free = free.within(crossing), free.without(crossing)
            if len(own) >= settings.min_size:
                across = Frame(dims, hyperplane.origin, null_space(hyperplane.basis).T)
                radius = max(farthest(own, across), settings.rounding)
                found.append((hyperplane._replace(radius=radius), own))

    search(Flat(np.zeros(len(dims)), np.eye(len(dims))), rows.mask)
    return found


def parents_of(flats: list[Flat], members: list[Floats]) -> list[tuple[int, ...]]:
    """For each flat, the lowest ones around it (section 3.6)."""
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
