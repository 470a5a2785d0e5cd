"""Flats that stand out from the rows beside them: among the rows left, and inside each flat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from gpusub.backends.types import Bools, Flat, Floats, Ints
from gpusub.mixture.flats.columns import lower_flat, useful_columns
from gpusub.mixture.flats.component import FlatComponent, fitted
from gpusub.mixture.flats.growth import settle
from gpusub.mixture.flats.settings import Candidate, Settings
from gpusub.mixture.flats.standing import ALL_BUT_EXACT, Place, stands
from gpusub.tables.sampling import at_most

_FIRST_ROWS = 1024
_ROWS_SHOWN = 20  # of a flat, in a part of the rows, for it to be looked for there
_PATIENCE = 4  # candidates in a row that come to nothing
NEARLY_ALL = 0.8


class _Region(NamedTuple):
    """Where a search looks: in the flat of some equations, along the columns they leave free."""

    rows: Ints
    free_columns: Ints
    dims: Ints  # that the equations use
    n_equations: int
    is_exact: bool = False  # some of them


class Search:
    """Finds the flats among some scaled points."""

    def __init__(self, points: Floats, settings: Settings, rng: np.random.Generator) -> None:
        self.points, self.settings, self.rng = points, settings, rng
        self.flats: list[FlatComponent] = []
        self.free = np.ones(len(points), dtype=bool)

    def run(
        self, laws: Sequence[FlatComponent] = (), *, is_beside: bool = False
    ) -> list[FlatComponent]:
        """All flats, each after those inside it.

        The points may all obey some exact ``laws``, or lie beside one that they break.
        """
        n, d = self.points.shape
        normals = np.vstack([np.empty((0, d)), *(law.normals(d) for law in laws)])
        solved = qr(normals, pivoting=True, mode="r")[1][: len(normals)] if laws else []
        used, free = np.flatnonzero(normals.any(axis=0)), np.setdiff1d(np.arange(d), solved)
        region = _Region(np.arange(n), free, used, len(normals), bool(laws) or is_beside)
        if not laws or self._has_more(region):
            self._search(region, is_open=not is_beside)
        return self.flats

    def _search(self, region: _Region, *, is_open: bool) -> None:
        """Large flats from a few rows first. Only an open region gets the dearest look."""
        settings, limit = self.settings, _FIRST_ROWS
        while len(rows := region.rows[self.free[region.rows]]) >= settings.min_size:
            part = rows if len(rows) < 2 * limit else at_most(rows, limit, self.rng)
            is_last = len(part) == len(rows)
            smallest = max(
                settings.min_size * len(part) // len(rows), 0 if is_last else _ROWS_SHOWN
            )
            offered = self.points[np.ix_(part, region.free_columns)]
            for candidates in settings.propose(offered, smallest, is_last and is_open, self.rng):
                misses = 0
                for candidate in candidates:
                    if self.free[part[candidate.rows]].mean() > 0.5:
                        misses = 0 if self._follow(candidate, region, is_open) else misses + 1
                        if misses == _PATIENCE:
                            break
                if not self.free[rows].all():
                    break
            else:
                if is_last:
                    return
                limit *= 4

    def _follow(self, candidate: Candidate, region: _Region, is_open: bool) -> bool:
        """Take the flats inside a candidate, and then itself if its own rows bear it out."""
        settings, in_space = self.settings, self.points.shape[1] <= 3
        if (grown := self._grown(candidate, region, in_space)) is None:
            return False
        dims, flat = grown
        rows, own = self._free_rows(region, dims)
        held = flat.distances(own) <= flat.radius
        is_general = is_open and held.sum() >= NEARLY_ALL * len(region.rows)
        is_further = region.n_equations > 0 and not np.isin(dims, region.dims).all()
        is_further = not in_space and (is_further or region.is_exact)
        place = Place(bool(is_general), region.n_equations > 0, is_further, in_space)
        if not stands(flat, own, place, settings, self.rng, strictly=False):
            return False
        inner, n_before = (
            self._inside(region, rows[held], dims, flat, place.is_general),
            len(self.flats),
        )
        if flat.radius < 4 * ALL_BUT_EXACT or region.is_exact:
            inner = inner._replace(is_exact=True)
        if self._has_more(inner):
            self._search(inner, is_open=place.is_general)
        # A law of nearly all rows stays one, however many of them also obey laws in other columns.
        is_law = place.is_general and any(
            len(each.dims) > len(inner.dims) for each in self.flats[n_before:]
        )
        if stands(
            flat, own if is_law else own[self.free[rows]], place, settings, self.rng, strictly=True
        ):
            members = inner.rows if is_law else inner.rows[self.free[inner.rows]]
            shape = self.points[members], inner.dims, inner.n_equations, settings.rounding
            self.flats.append(
                fitted(*shape, even=settings.tolerance is not None)._replace(
                    is_law=is_law, is_final=is_law or is_further
                )
            )
            self.free[members] = False
        return not self.free[rows].all()

    def _grown(
        self, candidate: Candidate, region: _Region, in_space: bool
    ) -> tuple[Ints, Flat] | None:
        """The flat that a candidate belongs to, in the columns that it needs."""
        settings, dims = self.settings, region.free_columns[candidate.dims]
        rows, own = self._free_rows(region, dims)
        if (flat := settle(candidate.flat, own, settings)) is None:
            return None
        distances = flat.distances(own)
        held, count = distances <= flat.radius, len(dims) - flat.dimension
        if not held.any():
            return None
        if len(dims) < len(region.free_columns) or flat.dimension > 1:
            thickness = max(1.5 * np.median(distances[held]) / np.sqrt(count), settings.rounding)
            members = self.points[np.ix_(rows[held], region.free_columns)]
            if (lower := lower_flat(members, count, thickness)) is not None:
                whole = self._free_rows(region, region.free_columns)[1]
                if (lower := settle(lower, whole, settings)) is not None:
                    flat, dims, own = lower, region.free_columns, whole
        if in_space and not np.isnan(self.points).any():
            return dims, flat
        single = settings.single_columns or in_space
        useful, count = useful_columns(flat, own, settings.rounding, single_columns=single)
        if useful.all():
            return dims, flat
        # Rows that lack a value in another column can now join.
        members = own[flat.distances(own) <= flat.radius]
        narrow = fitted(members, np.flatnonzero(useful), count, settings.rounding)
        flat = Flat(narrow.origin, narrow.axes[: narrow.dimension], flat.radius)
        reach = 1.5 * float(flat.distances(members[:, useful]).max()) + settings.rounding
        return dims[useful], flat._replace(radius=settings.tolerance or min(flat.radius, reach))

    def _has_more(self, region: _Region) -> bool:
        """Whether one more equation is possible, and would still leave a line."""
        count, has_room = len(region.free_columns), region.n_equations + 1 < self.points.shape[1]
        return count > 1 or (count == 1 and self.settings.single_columns and has_room)

    def _free_rows(self, region: _Region, dims: Ints) -> tuple[Ints, Floats]:
        rows = region.rows[self.free[region.rows]]
        own = self.points[np.ix_(rows, dims)]
        complete: Bools = ~np.isnan(own).any(axis=1)
        return rows[complete], own[complete]

    def _inside(
        self, outer: _Region, rows: Ints, dims: Ints, flat: Flat, is_general: bool
    ) -> _Region:
        """A law of nearly all rows may hide others in any columns, a smaller one in its own."""
        used = np.union1d(outer.dims, dims)
        spanning = dims[qr(flat.basis, pivoting=True, mode="r")[1][: flat.dimension]]
        others = np.setdiff1d(outer.free_columns, dims)
        others = others if is_general else np.intersect1d(others, used)
        return _Region(
            rows, np.union1d(spanning, others), used, outer.n_equations + len(dims) - flat.dimension
        )
