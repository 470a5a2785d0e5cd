"""The outline of a default fit (``refine=True``): search a sample, and then place all rows."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.types import Ints
from gpusub.cash.paper.budget import Budget
from gpusub.cash.placing import Flats, Placing, placed
from gpusub.cash.refined import Arguments, sample_laws, sample_size, search_sample
from gpusub.cash.scans import LEAST_SAMPLE, SCAN_PARTS, search_scan
from gpusub.cash.target import search_regressions
from gpusub.mixture.flats.component import FlatComponent, quadrics
from gpusub.mixture.flats.laws import Law
from gpusub.tables import Expression, Rows, Table, expressions
from gpusub.tables.sampling import draw_ranks, even_ranks

FEWEST_ROWS = 10
_SCAN_BYTES = 500  # for a sampled point: its neighbours, its plane and its region's sums
_PROBE_ROWS = 256
_BREAKING = 0.1  # of the sample: so many rows that break a law join it


class Fitted(NamedTuple):
    """The clusters of a table."""

    records: list[dict[str, Any]]
    labels: Expression
    placing: Placing
    min_size: int
    ran_out: bool


def fit_default(
    table: Table, dims: Ints, arguments: Arguments, budget: Budget, rng: np.random.Generator
) -> Fitted:
    """Fit regressions of a target; or surfaces if the rows lie on some; or laws and flats."""
    n, k = table.n_rows, arguments.n_clusters
    seen, seed = draw_ranks(n, sample_size(n, arguments.min_size), rng), int(rng.integers(2**63))

    def finished(flats: Flats, min_size: int) -> Fitted:
        return Fitted(*placed(table, flats, 1 if k else min_size, k), min_size, flats.ran_out)

    if arguments.target is not None:
        search = partial(search_regressions, dims, arguments.target, arguments, seed)
        return finished(table.run(search, Rows(table).fetch_later(seen)), arguments.min_size)
    least = arguments.min_size if arguments.single_columns else max(n // SCAN_PARTS, FEWEST_ROWS)
    scan, positions = None, _position_columns(table, dims)
    if len(positions) == 3 and arguments.max_splits is None:
        ranks = draw_ranks(n, sample_size(n, least, LEAST_SAMPLE), rng)
        table.memory.check_sample(len(ranks), table.n_columns, "raise min_size", 16, _SCAN_BYTES)
        job = partial(
            search_scan, positions, least / n, arguments.tolerance, arguments.connected, seed
        )
        scan = table.run(job, Rows(table).fetch_later(ranks))
        scan = scan if scan and len(scan.flats.found) >= (k or 1) else None
    if scan and scan.is_sure and len(dims) == 3:
        return finished(scan.flats, least)
    table.memory.check_sample(len(seen), table.n_columns, "raise min_size")
    laws, seen = ([], seen) if k else _laws(table, dims, seen, arguments, seed, rng)
    if scan and scan.is_sure and not laws:  # The other columns take part in no law.
        return finished(scan.flats, least)
    # The sample grows as min_size falls, so it is searched where the blocks are.
    search = partial(search_sample, dims, arguments, laws, budget, seed)
    flats = table.run(search, Rows(table).fetch_later(seen))
    return (
        finished(scan.flats, least)
        if scan and not flats.found
        else finished(flats, arguments.min_size)
    )


def _position_columns(table: Table, dims: Ints) -> Ints:
    """Return the columns that may be a scan's positions. Intensity and colour are whole numbers."""
    some = Rows(table).fetch(even_ranks(table.n_rows, _PROBE_ROWS))[:, dims]
    return dims if len(dims) == 3 else dims[(some % 1 > 0).any(axis=0)]


def _laws(
    table: Table, dims: Ints, seen: Ints, arguments: Arguments, seed: int, rng: np.random.Generator
) -> tuple[list[Law], Ints]:
    """With their sample, which gains rows that seem to break one: a rare term shows only there."""
    least = max(int(arguments.share * len(seen)), min(arguments.min_size, FEWEST_ROWS))
    job = partial(sample_laws, dims, least, seed)
    laws = table.run(job, Rows(table).fetch_later(seen))
    if not laws or len(seen) == table.n_rows:
        return laws, seen
    if len(rows := Rows(table).within(expressions.any_of(*map(_breaking, laws)))):
        more = rows.positions(draw_ranks(len(rows), int(_BREAKING * len(seen)), rng))
        seen = np.union1d(seen, more)
        laws = table.run(partial(job, rough=laws), Rows(table).fetch_later(seen))
    return laws, seen


def _breaking(law: Law) -> Expression:
    d, length = len(law.dims), float(np.linalg.norm(law.weights))
    axes = np.linalg.svd(law.weights[None])[2][::-1]
    spreads = np.append(np.ones(d - 1), law.tolerance / length)
    flat = FlatComponent(
        np.arange(d), law.weights * law.constant / length**2, axes, spreads, 1, 1, 1
    )
    labels = expressions.likeliest_flat(quadrics([flat], [0], law.dims, np.zeros(d), np.ones(d)))
    return expressions.all_of([expressions.complete(law.dims)], [expressions.labelled(labels, 0)])
