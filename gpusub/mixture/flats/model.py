"""Flats that compete for rows."""

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Floats, Ints
from gpusub.mixture.flats.component import FlatComponent, fitted, quadrics
from gpusub.mixture.flats.growth import full_radius
from gpusub.mixture.flats.settings import Settings
from gpusub.tables.sampling import even_ranks

_STEPS = 4
_PROBE_ROWS = 24
_FULL_WEIGHT = 4  # median misses, up to which a row counts in full


class FlatMixture:
    """Flats in the order of their tiers, and each point's."""

    def __init__(
        self, points: Floats, kernels: Matrix, flats: list[FlatComponent], settings: Settings
    ) -> None:
        self.points, self.settings, self.table = points, settings, kernels.like(points)
        self.place(flats)

    def place(self, flats: list[FlatComponent]) -> None:
        """See which flats lie in which, and give each row to one of the lowest that hold it."""
        around = np.zeros((len(flats), len(flats)), dtype=bool)
        for i, inner in enumerate(flats):
            if outers := [
                j for j, each in enumerate(flats) if each.n_equations < inner.n_equations
            ]:
                own = np.flatnonzero(inner.misses(self.points) <= inner.radius)
                probe = self.points[own[even_ranks(len(own), _PROBE_ROWS)]]
                for j in outers if len(own) else ():
                    around[i, j] = np.mean(flats[j].misses(probe) <= 2 * flats[j].radius) >= 0.9
        tiers = np.zeros(len(flats), dtype=int)
        for j in np.argsort([-each.n_equations for each in flats], kind="stable"):
            tiers[j] = tiers[around[:, j]].max(initial=-1) + 1
        order, d = np.argsort(tiers, kind="stable"), self.points.shape[1]
        self.flats, self.tiers = [flats[i] for i in order], tiers[order].tolist()
        self.around = around[np.ix_(order, order)]  # [i, j]: flat i lies in flat j
        as_given = np.arange(d), np.zeros(d), np.ones(d)
        self.labels = self.table.likeliest_flat(quadrics(self.flats, self.tiers, *as_given))

    def refit(self) -> None:
        """Fit each flat to its rows, and place the rows again. One with too few rows goes."""
        k = self.settings.n_clusters or 0
        for _ in range(_STEPS):
            flats, before, old = [], self.labels, self.flats
            free = self.points[before < 0]
            for number, flat in enumerate(old):
                own, outer = self.points[before == number], self.around[number]
                if flat.is_final:
                    flats.append(flat)
                elif len(own) >= max(0 if k else self.settings.min_size / 2, flat.dimension + 3):
                    nearby = self.points[np.append(outer, True)[before]] if outer.any() else free
                    flats.append(self.fitted(own, flat, nearby))
                elif len(own) and len(old) <= k:
                    flats.append(flat)
            self.place(flats)
            if len(_filled(self.labels)) < min(k, len(_filled(before))):
                self.place([old[number] for number in _filled(before)])
                break
            if np.count_nonzero(before != self.labels) <= len(before) // 100:
                break
        while len(filled := _filled(self.labels)) < len(self.flats):
            kept = [
                each for i, each in enumerate(self.flats) if i in filled or (each.is_law and not k)
            ]
            if len(kept) == len(self.flats):
                break
            self.place(kept)

    def cover(self) -> None:
        """Settle flats that are to hold all rows between them: none has a background beside it."""
        for _ in range(_STEPS):
            pairs = [(self.points[self.labels == i], flat) for i, flat in enumerate(self.flats)]
            if any(len(own) < flat.dimension + 3 for own, flat in pairs):
                break
            flats = [self.fitted(*pair) for pair in pairs]
            reach = 1.5 * np.min([flat.misses(self.points) for flat in flats], axis=0).max()
            self.place([flat._replace(radius=max(reach, flat.radius)) for flat in flats])

    def fitted(
        self, own: Floats, like: FlatComponent, nearby: Floats | None = None
    ) -> FlatComponent:
        """The flat of some rows, with as many equations in the same columns as another."""
        tolerance, rounding = self.settings.tolerance, self.settings.rounding
        shape = own, like.dims, like.n_equations, rounding
        misses = (fitted(*shape) if nearby is None else like).misses(own)
        # Neither a long tail nor the noise that a wide tolerance admits is to tilt it.
        weights = np.minimum(_FULL_WEIGHT * np.median(misses).clip(0.1) / misses.clip(min=1e-9), 1)
        flat = fitted(*shape, weights=weights**2, even=tolerance is not None)
        if tolerance is not None:
            return flat._replace(radius=tolerance / flat.spreads[-1])
        others = flat.misses(own[:0] if nearby is None else nearby)
        return flat._replace(radius=full_radius(flat.misses(own), others, flat.n_equations))


def _filled(labels: Ints) -> Ints:
    return np.unique(labels[labels >= 0])
