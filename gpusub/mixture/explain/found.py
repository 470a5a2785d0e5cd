"""Measurement of each component on all rows: its size, bounding box and p-value."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import MISSING, N_CODES
from gpusub.backends.types import Box, Ints
from gpusub.base.statistics import TINY, log_tail
from gpusub.mixture.columns.bins import quantile_bins
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.explain.readings import Reading
from gpusub.mixture.placing import Placed
from gpusub.tables import Rows, Table
from gpusub.tables.rows import hulls, hulls_by_label, sizes

_RIM = 0.02  # of a cluster's rows, at each end of a column


class Found(NamedTuple):
    """A cluster's bounding box, size and significance."""

    box: Box
    size: int
    is_box: bool  # else a group of Gaussians, whose columns were not chosen among all subsets
    distinct: bool
    order: Ints  # of the box's columns, the one that fewest rows meet first
    log_p: float  # of as many rows in the box, were the columns independent


def measured(
    table: Table, placed: Placed, summaries: list[Reading], sample: Sample
) -> dict[int, Found]:
    """Return the size, bounding box and p-value of each component, by its number.

    Components that only stand for the background are left out.
    """
    dims = [sample.kinds.with_copies(each.dims) for each in summaries]
    if placed.placing.sharing is not None:
        members = [Rows(table).within(placed.members(k)) for k in range(len(summaries))]
        counts, boxes = sizes(members), hulls(members, dims)
    else:
        counts, boxes = hulls_by_label(table, placed.owners, dims)
    found = {}
    for k, (each, size, box) in enumerate(zip(summaries, counts.tolist(), boxes, strict=True)):
        if size == 0 and each.gate is not None:
            box = each.gate
        # A column in which every member is missing bounds nothing.
        if (known := box.lower <= box.upper).any():
            box = box.only(known)
            # The few rows in the tails would stretch a group's box over most of each column.
            rim = _RIM * (not each.is_box)
            log_p, order = _core(sample, each.counts, box.dims, size, table.n_rows, rim)
            found[k] = Found(box, size, each.is_box, each.distinct, order, log_p)
    return found


def _core(
    sample: Sample, counts: Ints, dims: Ints, size: int, n_rows: int, rim: float
) -> tuple[float, Ints]:
    """Test whether a cluster's ranges hold more rows than independent columns would put there.

    Return the log p-value, and the order of the columns from the most selective to the least.
    The share ``rim`` of the rows is trimmed from each end of a column. Of a category, the box keeps
    the levels that are commoner in the cluster than in all rows. A copy of a column has only
    missing cells in the sample, so it is no evidence and comes last.
    """
    own, everyone, codes = counts[dims], sample.marginal[dims], np.arange(N_CODES)
    shares_of_own = own / max(own[0].sum(), 1)
    first, last = quantile_bins(own, rim + TINY, 1 - rim)[..., None]
    is_favoured = shares_of_own >= everyone / sample.n_rows
    is_core = np.where(
        sample.bins.is_category[dims, None], is_favoured, (first <= codes) & (codes <= last)
    )
    is_core[:, MISSING] = True
    others = everyone - own  # A large cluster would otherwise be measured against itself.
    shares = ((is_core * others).sum(axis=1) + 1) / (others.sum(axis=1) + 1)
    # Its rows in the trimmed box, as if their columns were independent, which errs low.
    support = round(size * (is_core * shares_of_own).sum(axis=1).prod())
    return log_tail(support, n_rows, np.log(shares).sum()), np.argsort(shares, kind="stable")
