"""The size of the sample that a search needs to find the smallest cluster sought."""

import math

import numpy as np

from gpusub.backends import Cost
from gpusub.mixture.columns.sample import Sample, draw_sample
from gpusub.mixture.settings import ROWS_NEEDED, Settings
from gpusub.tables import Table

_DEFAULT_SHARE = 1e-3
_RARE = 0.01  # of the rows. A larger box shows in the sample.
_LEAST_SAMPLE = 8192


def default_min_size(n_rows: int, n_columns: int) -> int:
    """Return the default ``min_size``: a thousandth of the rows, but at least ``fewest_rows``."""
    return max(math.ceil(_DEFAULT_SHARE * n_rows), fewest_rows(n_rows, n_columns))


def fewest_rows(n_rows: int, n_columns: int) -> int:
    """Return the size of the smallest cluster that can be distinguished from chance.

    At one nat each, so many rows outweigh a choice among all cells by a hundred to one.
    """
    return math.ceil(math.log(100 * n_rows * n_columns))


def sample_size(n_rows: int, min_size: int) -> int:
    """Return the number of rows to sample for the search."""
    return min(n_rows, max(_LEAST_SAMPLE, ROWS_NEEDED * n_rows // min_size))


def counts_pairs(n_rows: int, n_columns: int, min_size: int | None) -> bool:
    """Return whether ``min_size`` calls for histograms of all pairs of columns over all rows."""
    return bool(min_size and min_size <= _RARE * n_rows and n_columns > 2)


def default_cost(n_rows: int, n_columns: int, min_size: int | None) -> Cost:
    """Estimate the time in kernels: passes over the rows, pairs of columns, and guided trials."""
    seen = sample_size(n_rows, min_size or default_min_size(n_rows, n_columns))
    pairs = n_columns * counts_pairs(n_rows, n_columns, min_size)
    return Cost(n_columns * ((2.5e-8 + 2e-10 * pairs) * n_rows + 3e-12 * seen**2), 4)


def planned(
    table: Table, settings: Settings, rng: np.random.Generator
) -> tuple[Sample, int, Settings]:
    """Draw the sample, and return it with ``min_size`` and the settings scaled to the sample."""
    n, d = table.n_rows, table.n_columns
    min_size = settings.min_size or default_min_size(n, d)
    size = sample_size(n, min_size)
    table.memory.check_sample(size, d, "raise min_size", bytes_a_cell=4, bytes_a_row=160)
    sample = draw_sample(table, size, rng, settings.n_levels)
    least = (
        max(min_size * sample.n_rows // n, 3)
        if settings.min_size
        else default_min_size(sample.n_rows, d)
    )
    return sample, min_size, settings._replace(least_rows=least)
