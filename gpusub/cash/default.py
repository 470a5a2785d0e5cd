"""The outline of CASH's default fit: search a sample, and then label all rows."""

from functools import partial
from typing import Any

import numpy as np

from gpusub.backends.types import Ints
from gpusub.cash.arguments import FEWEST_ROWS, Arguments, sample_size
from gpusub.cash.flats.fit import search_flats
from gpusub.cash.paper.budget import Budget
from gpusub.cash.placing import Flats, Placing, placed
from gpusub.cash.scans.fit import LEAST_SAMPLE, SCAN_PARTS, search_scan
from gpusub.cash.target import search_regressions
from gpusub.tables import Expression, Rows, Table
from gpusub.tables.sampling import draw_ranks, even_ranks

_SCAN_BYTES = 500  # for a sampled point: its neighbours, its plane and its region's sums
_PROBE_ROWS = 256  # enough to see which columns hold only whole numbers
_SCAN_COLUMNS = 7  # positions, intensity and colour


# The records, the labels, what predict needs, the least size sought, and whether the cells ran out.
Fitted = tuple[list[dict[str, Any]], Expression, Placing, int, bool]


def fit_default(
    table: Table, dims: Ints, arguments: Arguments, budget: Budget, rng: np.random.Generator
) -> Fitted:
    """Fit regressions of a target, or the planes of a 3D scan, or else a table's laws and flats."""
    n, k = table.n_rows, arguments.n_clusters
    seen, seed = draw_ranks(n, sample_size(n, arguments.min_size), rng), int(rng.integers(2**63))

    def finished(flats: Flats, min_size: int) -> Fitted:
        return *placed(table, flats, 1 if k else min_size, k), min_size, flats.ran_out

    if arguments.target is not None:
        search = partial(search_regressions, dims, arguments.target, arguments, seed)
        return finished(table.run(search, Rows(table).fetch_later(seen)), arguments.min_size)
    least = arguments.min_size if arguments.single_columns else max(n // SCAN_PARTS, FEWEST_ROWS)
    planes, positions = None, _position_columns(table, dims)
    if len(positions) > 2 and arguments.max_splits is None:
        ranks = draw_ranks(n, sample_size(n, least, LEAST_SAMPLE), rng)
        table.memory.check_sample(len(ranks), table.n_columns, "raise min_size", 16, _SCAN_BYTES)
        job = partial(search_scan, positions, arguments._replace(share=least / n), seed)
        planes, is_scan = table.run(job, Rows(table).fetch_later(ranks))
        if is_scan:
            return finished(planes, least)
    table.memory.check_sample(len(seen), table.n_columns, "raise min_size")
    search = partial(search_flats, dims, arguments, budget, seed)
    flats = table.run(search, Rows(table).fetch_later(seen))
    if planes and not flats.found:
        return finished(planes, least)
    return finished(flats, arguments.min_size)


def _position_columns(table: Table, dims: Ints) -> Ints:
    """Return the columns that may be a scan's positions, and then its fractional attributes."""
    if len(dims) == 3:
        return dims
    some = Rows(table).fetch(even_ranks(table.n_rows, _PROBE_ROWS))[:, dims]
    fractional = dims[(some % 1 > 0).any(axis=0)]
    return fractional if len(fractional) <= _SCAN_COLUMNS else dims[:0]
