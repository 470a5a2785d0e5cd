"""The paper's method (``refine=False``): a dense leaf is a cluster, and its centre the model."""

import numpy as np

from gpusub._types import Flat, Floats, Ints
from gpusub.backends import Table
from gpusub.cash.best_first import dense_leaves
from gpusub.cash.budget import Budget
from gpusub.cash.hough import Space, plan_grid
from gpusub.cash.settings import Settings


def literal_flats(
    table: Table, points: Floats, settings: Settings, budget: Budget
) -> list[tuple[Flat, Ints]]:
    """Each cluster with its own rows, by recursive descent (sections 3.5 and 3.6)."""
    found: list[tuple[Flat, Ints]] = []
    free = np.ones(len(points), dtype=bool)

    def search(flat: Flat, rows: Ints) -> None:
        space = Space(table, points, rows, flat, table.dtype)
        grid = plan_grid(space, settings.min_size, settings.max_splits, settings.tolerance)
        for leaf in dense_leaves(space, grid, settings.min_size, free, budget):
            crossing = space.rows_crossing(*grid.bounds(leaf[None], np.array([len(grid.axes)])))
            hyperplane = space.hyperplane(*grid.centre(leaf))
            if hyperplane.dimension > 1:
                search(hyperplane, crossing)
            own = crossing[free[crossing]]
            free[own] = False
            if len(own) >= settings.min_size:
                radius = max(float(hyperplane.distances(points[own]).max()), settings.rounding)
                found.append((hyperplane._replace(radius=radius), own))

    d = points.shape[1]
    search(Flat(np.zeros(d), np.eye(d)), np.arange(len(points)))
    return found
