"""Choosing among whole searches: the width when none is given, and the most typical of several."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from gpusub._types import Floats, Ints
from gpusub.blocks import Blocks
from gpusub.sepc.chance import Marginals
from gpusub.sepc.leads import Find
from gpusub.sepc.leftovers import gap
from gpusub.sepc.rounds import Settings
from gpusub.sepc.search import Search

# Widths to try, in standard deviations of each column. At 2, half of any column fits in a box.
WIDTH_LADDER = (1 / 32, 1 / 8, 1 / 4, 1 / 2, 1, 2)
_MOST_RESTARTS = 16
_RESTART_BUDGET = 5e7  # trials times columns, plus rows, over all rounds of all restarts


def column_spread(marginals: Marginals) -> Floats:
    """Each column's standard deviation with its extremes drawn in; -1 for a constant column."""
    extent = marginals.extent
    spread = np.full(len(extent.dims), -1.0)
    for j in np.flatnonzero(extent.upper > extent.lower):
        column = marginals.sorted[j, : marginals.n_known[j]]
        spread[j] = (extent.upper[j] - extent.lower[j]) / 100
        if len(column) and column[0] < column[-1]:
            cut = len(column) // 100
            spread[j] = column.clip(column[cut], column[-1 - cut]).std()
            if column[cut] == column[-1 - cut]:
                spread[j] = column.std()
    return spread


def ladder_search(
    pilot: Blocks, marginals: Marginals, settings: Settings, rng: np.random.Generator
) -> Search:
    """The search of ``pilot`` that explains most, among those at each width of the ladder."""
    spread = column_spread(marginals)
    if settings.min_size is not None and pilot.n_rows < marginals.n_rows:
        scaled = settings.min_size * pilot.n_rows // marginals.n_rows
        settings = replace(settings, min_size=1 + scaled // 2)
    searches: list[Search] = []
    totals: list[float] = []
    for factor in WIDTH_LADDER:
        trying = replace(settings, width=spread * factor)
        searches.append(Search(pilot, marginals, trying, rng, free_bounds=True))
        # A lone column is judged against another null, and must not outbid the box that it shadows.
        finds = searches[-1].run()
        totals.append(sum(f.evidence * (1 if len(f.box.dims) > 1 else 1e-3) for f in finds))
        # The widest is the slowest, and adds nothing once whole clusters come out alike twice.
        whole = all(find.apart for search in searches[-2:] for find in search.finds)
        if factor == 1 and whole and abs(totals[-1] - totals[-2]) < 0.02 * totals[-1]:
            break
    return searches[int(np.argmax(totals)) if max(totals) > 0 else WIDTH_LADDER.index(1 / 4)]


def search_at_own_width(
    table: Blocks, pilot: Blocks, marginals: Marginals, settings: Settings, rng: np.random.Generator
) -> tuple[list[Find], Floats]:
    """The finds at an estimated width, and that width."""
    search = ladder_search(pilot, marginals, settings, rng)
    width = search.settings.width
    if pilot.n_rows < table.n_rows:
        search = Search(table, marginals, replace(settings, width=width), rng, free_bounds=True)
        search.run()
    # The largest clusters choose the width, and smaller ones may be tighter or looser.
    for factor in (1 / 2, 1 / 4, 2) if search.finds else ():
        search.sweep_up(width * factor)
    return search.finds, width


def typical_search(
    table: Blocks, marginals: Marginals, settings: Settings, rng: np.random.Generator
) -> list[Find]:
    """A search at a given width.

    Where clusters touch, the luck of the trials decides who gets the rows between them. Then,
    if searches are cheap, this is the one of several that agrees best with the others.
    """

    def search() -> list[Find]:
        return Search(table, marginals, settings, rng, free_bounds=False).run()

    runs = [search()]
    cost = (len(runs[0]) + 1) * (settings.plan.n_trials * table.n_columns + table.n_rows)
    n_runs = min(_MOST_RESTARTS, int(_RESTART_BUDGET // cost))
    if n_runs < 3 or all(find.apart for find in runs[0]):
        return runs[0]
    runs += [search() for _ in range(n_runs - 1)]
    labels = [_nearest_box(marginals.sample, finds, settings.width) for finds in runs]
    return runs[int(np.argmax([sum(_agreement(a, b) for b in labels) for a in labels]))]


def _nearest_box(sample: Floats, finds: list[Find], width: Floats) -> Ints:
    if not finds:
        return np.zeros(len(sample), dtype=np.int64)
    return np.argmin([gap(sample, find.box, width) for find in finds], axis=0)


def _agreement(a: Ints, b: Ints) -> int:
    n = max(a.max(), b.max()) + 1
    shared = np.bincount(a * n + b, minlength=n * n).reshape(n, n)
    return int(shared[linear_sum_assignment(shared, maximize=True)].sum())
