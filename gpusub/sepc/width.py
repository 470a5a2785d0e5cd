"""The width of the clusters that a fit found, for a user who gave none."""

import numpy as np

from gpusub.backends.types import Floats
from gpusub.mixture.explain.found import Found
from gpusub.tables import Rows, Table
from gpusub.tables.sampling import even_ranks

_ROWS = 1024
_WITHOUT_CLUSTERS = 0.25  # standard deviations: a tenth of a normal column's rows
_WIDEST = 2  # half of any column's rows
_SHARE_OF_BOX = 0.6  # The rows that a trial draws seldom include a cluster's outermost ones.


def usual_width(table: Table, found: list[Found]) -> Floats:
    """One multiple of each column's standard deviation; -1 for a constant column."""
    values = np.sort(Rows(table).fetch(even_ranks(table.n_rows, _ROWS)).astype(np.float64), axis=0)
    known, columns = np.count_nonzero(values == values, axis=0), np.arange(table.n_columns)
    cut = known // 100  # so that a wild cell has no say
    drawn_in = values.clip(values[cut, columns], values[known - 1 - cut, columns])
    spread = np.ma.masked_invalid(drawn_in).std(axis=0).filled(0)
    extent = table.extent.upper - table.extent.lower
    spread = np.where(spread > 1e-9 * extent, spread, extent / 100)
    ratios = [(box.upper - box.lower) / spread[box.dims].clip(min=1e-300) for box, *_ in found]
    factor = _SHARE_OF_BOX * np.median(np.concatenate(ratios)) if found else 0
    return np.where(extent > 0, min(factor or _WITHOUT_CLUSTERS, _WIDEST) * spread, -1)
