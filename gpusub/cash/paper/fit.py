"""The paper's method on a table of any size: search a sample, and then label all rows."""

import math
from functools import partial

import numpy as np
from scipy.stats import binom

from gpusub.backends import Matrix
from gpusub.backends.types import Flat, Floats, Ints
from gpusub.cash.paper.budget import Budget
from gpusub.cash.paper.descent import find_flats
from gpusub.cash.paper.settings import HoughSettings, rounding_of
from gpusub.tables import Expression, Rows, Table, expressions
from gpusub.tables.rows import label_counts
from gpusub.tables.sampling import draw_ranks

# The sample has this many rows of the smallest flat sought. Each cell costs more with more, and
# with fewer the search has to seek much smaller flats, to be sure of that one.
_FLAT_ROWS = 256
_MISS = 1e-3  # the chance that it has too few of them
_PATIENCE = 60  # seconds
# Measured by the benchmark's workload `gpu`. A point's two additions to the histogram take as long
# as 12 of its columns, and a cell's own work as long as some hundreds of points.
_STEP_SECONDS, _CELL_OVERHEAD, _SIDE_PER_SHARE = 5e-11, 300, 2.2


def sample_rows(n_rows: int, min_size: int) -> int:
    """Return the size of the sample that the search sees."""
    return min(n_rows, math.ceil(_FLAT_ROWS * n_rows / min_size))


def default_max_cells(n_rows: int, n_columns: int, min_size: int) -> int:
    """Return the default ``max_cells``: about a minute of search on one CPU core."""
    return int(_PATIENCE / _cell_seconds(n_rows, n_columns, min_size))


def expected_seconds(n_rows: int, n_columns: int, min_size: int, max_cells: int | None) -> float:
    """Estimate one core's time for a search of a table that is mostly evenly spread noise.

    A cell is ruled out once it is so small that noise cannot fill it. The cells are then the half
    sphere of normals, divided by the size of such a cell.
    """
    k = max(n_columns - 1, 1)
    log_area = (k + 1) / 2 * math.log(math.pi) - math.lgamma((k + 1) / 2)
    side = _SIDE_PER_SHARE * min_size / n_rows / math.sqrt(k * (k + 1))
    cells = 2 * math.exp(min(log_area - k * math.log(side), 100))
    limit = max_cells or default_max_cells(n_rows, n_columns, min_size)
    return (cells if cells < limit else limit / 4) * _cell_seconds(n_rows, n_columns, min_size)


def _cell_seconds(n_rows: int, n_columns: int, min_size: int) -> float:
    return (sample_rows(n_rows, min_size) + _CELL_OVERHEAD) * (n_columns + 12) * _STEP_SECONDS


def search_table(
    rows: Rows, dims: Ints, settings: HoughSettings, budget: Budget, rng: np.random.Generator
) -> tuple[list[Flat], int]:
    """Search a sample, and return its flats and the size below which some may have been missed."""
    n, size = len(rows), sample_rows(len(rows), settings.min_size)
    rows.table.memory.check_sample(size, rows.table.n_columns, "raise min_size")
    scale = settings.min_size
    if size < n:
        settings = settings._replace(min_size=int(binom.ppf(_MISS, size, settings.min_size / n)))
    job = partial(_search_sample, dims, settings, budget, int(rng.integers(2**63)))
    flats, unsure = rows.table.run(job, rows.fetch_later(draw_ranks(n, size, rng)))
    return flats, min(unsure // settings.min_size * scale, n)


def place_rows(
    table: Table, dims: Ints, flats: list[Flat], min_size: int, n_clusters: int | None
) -> tuple[list[Flat], Expression]:
    """Label all rows, and return the flats that keep enough rows together with the labels.

    The flats are sorted by dimension, and then by size, largest first.
    """
    while True:
        labels = expressions.lowest_flat(dims, flats)
        sizes = label_counts(table, labels, len(flats))
        order = sorted(range(len(flats)), key=lambda k: (flats[k].dimension, -sizes[k]))
        # The rows of a flat that is too small may save a higher one, so the lowest go first.
        lowest = min((flats[k].dimension for k in order if sizes[k] < min_size), default=0)
        kept = [k for k in order if sizes[k] >= min_size or flats[k].dimension > lowest]
        if not lowest:
            largest = np.argsort(-sizes, kind="stable")[:n_clusters]
            kept = [k for k in order if k in largest]
        if kept == list(range(len(flats))):
            return flats, labels
        flats = [flats[k] for k in kept]


def _search_sample(
    dims: Ints, settings: HoughSettings, budget: Budget, seed: int, kernels: Matrix, sample: Floats
) -> tuple[list[Flat], int]:
    """Search a sample as a job for ``Table.run``, without changing any argument."""
    budget, settings = budget.copy(), settings._replace(rounding=rounding_of(sample[:, dims]))
    points = np.ascontiguousarray(sample[:, dims], np.float64)
    flats = list(find_flats(kernels, points, settings, budget, np.random.default_rng(seed)))
    return flats, budget.unsure_below
