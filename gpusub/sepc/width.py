"""Estimation of SEPC's ``width``, and of a ``beta`` that suits it (section 4.4 of the paper)."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpusub.backends.types import Box, Floats
from gpusub.base.statistics import TINY
from gpusub.mixture.explain.found import Found
from gpusub.sepc.paper.rounds import TrialSettings
from gpusub.tables import Rows, Table
from gpusub.tables.sampling import even_ranks

_ROWS, _EXTREME = 1024, 0.01  # so ten rows at each end of a column are left out
_WITHOUT_CLUSTERS = 0.05  # of a column's range: a tenth of a normal column's rows
_WIDEST = 0.5  # A box is up to twice as wide.
_WIDE_END = 0.9  # quantile: one width has to hold the wider clusters too
_SHARE_OF_BOX = 0.6  # The rows that a trial draws seldom include a cluster's outermost ones.
# The paper's wider setting (section 5.2). A larger beta soon needs billions of trials.
_WIDE_SHARE, _WIDE_BETA = 0.15, 0.35


def column_ranges(table: Table) -> Floats:
    """Return each column's range without its extreme values, or 0 for a constant column."""
    values = pd.DataFrame(Rows(table).fetch(even_ranks(table.n_rows, _ROWS)), dtype=np.float64)
    inner = np.ptp(values.quantile([_EXTREME, 1 - _EXTREME], interpolation="nearest"), axis=0)
    extent = (table.extent.upper - table.extent.lower).clip(min=0)
    return np.where(inner > TINY * extent, inner, extent)


def usual_width(ranges: Floats, found: list[Found]) -> Floats:
    """Estimate ``width`` from fitted clusters, as one share of every column's range.

    A constant column gets -1.
    """
    ratios = [(box.upper - box.lower) / ranges[box.dims].clip(min=1e-300) for box, *_ in found]
    factor = _SHARE_OF_BOX * np.quantile(np.concatenate(ratios), _WIDE_END) if found else 0
    return np.where(ranges > 0, min(factor or _WITHOUT_CLUSTERS, _WIDEST) * ranges, -1)


def fitted_to_width(settings: TrialSettings, ranges: Floats, width: Floats) -> TrialSettings:
    """Return settings with ``beta`` raised until no column improves a score by chance.

    A width that would need a ``beta`` above 0.35, and above the given one, is narrowed instead.
    """
    needed = float(_shares(ranges, width).max() * _WIDE_BETA / _WIDE_SHARE)
    beta = max(settings.beta, min(math.ceil(100 * needed) / 100, _WIDE_BETA))
    width = width * beta / max(needed, beta)
    return settings._replace(width=width, beta=beta, chance_share=min(needed, beta))


def warn_of_low_beta(extent: Box, width: Floats, beta: float, names: Sequence[str]) -> None:
    """Warn if ``beta`` is so low that an irrelevant column would raise a box's score."""
    shares = 2 * _shares(extent.upper - extent.lower, width)
    if count := np.count_nonzero(shares > beta):
        warnings.warn(
            f"beta={beta:g} is below 2 * width / range in {count} column(s); that is "
            f'{shares.max():.2g} in "{names[int(shares.argmax())]}". A box gains by adding such a '
            "column by chance, so clusters may come in pieces. Raise beta, or lower width.",
            stacklevel=6,
        )


def _shares(ranges: Floats, width: Floats) -> Floats:
    return width.clip(min=0) / np.where(ranges > 0, ranges, 1)
