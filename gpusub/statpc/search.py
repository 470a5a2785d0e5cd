"""The refined search (``refine=True``): the fullest 2D windows are leads, and each is refitted."""

from collections.abc import Callable, Iterator

import numpy as np

from gpusub._sampling import at_most
from gpusub._statistics import excess
from gpusub._types import Box, Floats, Ints
from gpusub.blocks import Rows
from gpusub.blocks.rules import in_box
from gpusub.boxes.refit import refit
from gpusub.boxes.tidy import with_room
from gpusub.statpc.candidates import DELTAS, windows
from gpusub.statpc.domain import Domain, bounding_box
from gpusub.statpc.growth import Growth, log_likelihood, one_side, sharpened
from gpusub.statpc.significance import Levels, is_significant, relevant

SAMPLE_ROWS = 4096
_ANCHORS = (24, 300)  # a quick look, then one that a cluster of 2% of the rows cannot escape
_LEADS = (3, 12)
_OWN_SHARE = 0.15
_WHOLE_SPACE = Box(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))


class Search:
    """Finds boxes among the rows that no box holds yet, and inside each box that it finds."""

    def __init__(
        self,
        domain: Domain,
        levels: Levels,
        rng: np.random.Generator,
        on_anchors: Callable[[int], object],
    ) -> None:
        self.domain, self.table, self.levels = domain, domain.table, levels
        self.rng, self.on_anchors = rng, on_anchors

    def run(self) -> list[Box]:
        """Boxes in the table's units."""
        return self._inside(_WHOLE_SPACE, self.table.rows)[0]

    def _inside(self, outer: Box, rows: Rows) -> tuple[list[Box], Rows]:
        """The clusters in a box that agree in further columns, and the rows that they leave."""
        boxes, free = [], rows
        while (inner := self._best_box(free, outer.dims)) is not None:
            order = np.argsort(np.append(outer.dims, inner.dims))
            box = Box(*(np.append(a, b)[order] for a, b in zip(outer, inner, strict=True)))
            held = self.table.rows.within(in_box(self.domain.in_table(box)))
            nested, own = self._inside(box, held)
            # Clusters that agree in some columns also fill the box of those columns alone.
            if len(own) > _OWN_SHARE * len(held):
                boxes.append(self.domain.in_table(box))
            boxes += nested
            free = free.without(held.rule)
        return boxes, free

    def _best_box(self, rows: Rows, barred: Ints) -> Box | None:
        """A cluster among some rows, in columns other than the ``barred`` ones."""
        domain = self.domain
        if len(rows) < 5 or len(barred) == len(domain.dims):
            return None
        points = domain.points(rows.sample(SAMPLE_ROWS, self.rng))
        points[:, barred] = np.nan
        growth = Growth(points, domain)
        for leads in self._leads(points, thorough=len(barred) == 0):
            climbs = sorted(
                (growth.climb(lead, barred) for lead in leads), key=lambda each: -each[1]
            )
            for grown, gain in climbs:
                if gain > 0 and (box := self._refitted(grown, points)) is not None:
                    wide = domain.in_table(box)
                    held = rows.within(in_box(wide))
                    hull = held.hull(wide.dims)
                    level = self.levels.alpha_0
                    if is_significant(domain.scaled(hull), len(held), len(rows), domain, level):
                        # Space that looked empty may hold the rows of earlier clusters.
                        return domain.scaled(with_room(wide, held, hull, self.rng))
        return None

    def _leads(self, points: Floats, *, thorough: bool) -> Iterator[list[Box]]:
        """The most surprising 2D windows around some anchors, each pair of columns once."""
        n, d = points.shape
        if d == 1:
            yield [_WHOLE_SPACE]
            return
        dtype = self.table.dtype
        kernel = self.table.kernels.supports(points.astype(dtype))
        for n_anchors, n_leads in list(zip(_ANCHORS, _LEADS, strict=True))[: 1 + thorough]:
            anchors = points[at_most(np.arange(n), n_anchors, self.rng)]
            lower, upper = (each.reshape(-1, d) for each in windows(anchors))
            pairs, supports = kernel.rank(lower.astype(dtype), upper.astype(dtype), min(3, d - 1))
            self.on_anchors(len(anchors))
            surprise = excess(supports, np.array(n), np.tile(4 * DELTAS**2, len(anchors))[:, None])
            leads: dict[bytes, Box] = {}
            for place in np.argsort(-surprise, axis=None, kind="stable")[
                : np.count_nonzero(surprise)
            ]:
                window, rank = divmod(int(place), supports.shape[1])
                dims = pairs[window, rank]
                leads.setdefault(
                    dims.tobytes(), Box(dims, lower[window, dims], upper[window, dims])
                )
                if len(leads) == n_leads:
                    break
            yield [*leads.values(), _WHOLE_SPACE]  # the last climbs from the best single column

    def _refitted(self, grown: Box, points: Floats) -> Box | None:
        """The box with its tails and only relevant columns, if it has any."""
        domain = self.domain
        if not (len(grown.dims) and grown.holds(points).any()):
            return None
        grown = sharpened(grown, points, domain, margin=6 if len(points) == SAMPLE_ROWS else 1)
        grown = one_side(grown, points, domain)
        whole = refit(grown, points, domain, np.full(len(domain.dims), 2 * DELTAS[-1]))
        # Tails cost some likelihood under a uniform model, but a lost column costs far more.
        keeps = whole is not None and self._fit(whole, points) > 0.85 * self._fit(grown, points)
        box = whole if whole is not None and keeps else grown
        while len(box.dims):
            counts = relevant(points[box.holds(points)], box.dims, domain, self.levels.alpha_k)
            if counts.all():
                return box
            box = box.only(counts)
        return None

    def _fit(self, box: Box, points: Floats) -> float:
        members = points[box.holds(points)]
        log_volume = np.log(self.domain.shares(bounding_box(members, box.dims))).sum()
        return float(log_likelihood(len(members), len(points), log_volume))
