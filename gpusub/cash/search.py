"""The refined search (``refine=True``): a dense cell is a lead, and the lowest flats come first."""

from collections.abc import Iterator
from copy import copy, deepcopy
from typing import Any

import numpy as np

from gpusub._types import Flat, Floats, Ints
from gpusub.backends import Table
from gpusub.cash.best_first import dense_leaves
from gpusub.cash.budget import Budget
from gpusub.cash.drawn import drawn_leads
from gpusub.cash.hough import SampleSpace, Space, plan_grid
from gpusub.cash.refit import is_significant, principal_axes, settle, thinnest_core
from gpusub.cash.settings import Settings, rounding_of

_FARTHEST = 1000  # times the usual distance from the middle
_LEAD_CELLS = 200  # a leaf's refit takes about as long as counting this many cells


def search_sample(
    dims: Ints,
    settings: Settings,
    budget: Budget,
    rng: np.random.Generator,
    kernels: Table,
    sample: Floats,
) -> tuple[list[Flat], bool, Any]:
    """The flats, whether the budget ran out, and the generator's state.

    No argument is changed, so Dask may run this again after losing a worker.
    """
    budget, rng, values = copy(budget), deepcopy(rng), sample[:, dims]
    settings = settings._replace(rounding=rounding_of(values))
    points = np.ascontiguousarray(values, np.float64)
    flats = Search(kernels, points, settings, budget, rng).run()
    return flats, budget.ran_out, rng.bit_generator.state


class Search:
    """Finds the flats among some host points."""

    def __init__(
        self,
        table: Table,
        points: Floats,
        settings: Settings,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self.table, self.points, self.settings = table, points, settings
        self.budget, self.rng = budget, rng
        self.flats: list[Flat] = []
        self.shuffled = rng.permuted(points, axis=0)
        radii = np.linalg.norm(points - np.median(points, axis=0), axis=1)
        usual = float(np.median(radii[radii > 0])) if radii.any() else 0.0
        self.scale = usual / np.sqrt(points.shape[1])
        # One wild value would shrink all other rows into a single cell.
        self.free = radii <= _FARTHEST * usual

    def run(self) -> list[Flat]:
        """All flats, each after those inside it."""
        mean, _, axes = principal_axes(self.points[self.free])
        self._search(Flat(mean, axes[: self.free.sum() - 1], np.inf))
        return self.flats

    def _search(self, within: Flat) -> None:
        """The recursive descent of section 3.5."""
        while self._follow_core(within):
            pass
        rows = self._free_rows(within)
        if within.dimension > 1 and len(rows) >= self.settings.min_size:
            for lead in self._leads(SampleSpace(self.table, self.points, rows, within, self.free)):
                n_free = np.count_nonzero(self.free)
                if not self._follow_core(lead):
                    self._follow(lead)
                # What is left may be one flat and nothing else, against which no cell stands out.
                while np.count_nonzero(self.free) < n_free and self._follow_core(within):
                    pass

    def _leads(self, space: Space) -> Iterator[Flat]:
        min_size, tolerance, max_splits, _ = self.settings
        yield from drawn_leads(space, min_size, self.budget, self.rng)
        if len(space.rows) >= min_size:
            grid = plan_grid(space, min_size, max_splits, tolerance)
            for leaf in dense_leaves(space, grid, min_size, self.budget):
                self.budget.spend(_LEAD_CELLS)
                lead = space.hyperplane(*grid.centre(leaf))
                distances = np.sort(lead.distances(self.points[space.rows]))
                yield lead._replace(radius=distances[min_size - 1])

    def _follow_core(self, within: Flat) -> bool:
        """Follow the lower flat that holds most of ``within``; say whether rows were taken."""
        rows, settings = self._free_rows(within), self.settings
        if len(rows) < settings.min_size:
            return False
        least = 1 + 2 * settings.min_size // 3
        core = thinnest_core(self.points[rows], least, self.scale, settings.rounding)
        if core is None or core.dimension >= within.dimension:
            return False
        if core.dimension > 0:
            self._follow(core)
        elif within.radius < np.inf or core.radius <= settings.rounding:
            # Every hyperplane through a heap of rows is dense, and would hide the true leads.
            self.free[self._free_rows(core)] = False
        return not self.free[rows].all()

    def _follow(self, lead: Flat) -> None:
        """Take the flats inside a lead, and then the lead itself if its own rows bear it out."""
        settings = self.settings
        flat = settle(lead, self.points[self.free], settings)
        if flat is None or not is_significant(
            flat, self.points[self.free], settings, strictly=False
        ):
            return
        n_free = np.count_nonzero(self.free)
        if flat.dimension > 1:
            with self.budget.halved():
                self._search(flat)
        rest = self.points[self.free]
        if len(rest) < n_free:
            flat = settle(flat, rest, settings)
        if flat is not None and is_significant(flat, rest, settings, strictly=True):
            self.free[self._free_rows(flat)] = False
            if not self._columns_explain(flat):
                self.flats.append(flat)

    def _columns_explain(self, flat: Flat) -> bool:
        """Whether the flat is about as full with each column shuffled, as on a lattice.

        That is always so for "x = 3", which counts unless it merely says that x has small units.
        """
        shuffled, real = (
            np.mean(flat.distances(x) <= flat.radius) for x in (self.shuffled, self.points)
        )
        along = (flat.basis**2).sum(axis=0)
        oblique = np.minimum(along, 1 - along).max() > 0.01
        return bool(shuffled > 0.9 or (oblique and shuffled > 0.6 * real))

    def _free_rows(self, flat: Flat) -> Ints:
        rows = np.flatnonzero(self.free)
        return rows[flat.distances(self.points[rows]) <= flat.radius]
