"""Each component measured on all rows: its size, the box around it, and how unlikely that is."""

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
    """A cluster, as the box around its members."""

    box: Box
    size: int
    is_box: bool  # else a group, whose columns were not chosen among all subsets
    distinct: bool
    order: Ints  # of the box's columns, the one that fewest rows meet first
    log_p: float  # of as many rows in the box, were the columns independent


def measured(table: Table, placed: Placed, read: list[Reading], sample: Sample) -> dict[int, Found]:
    """By component, from one pass over all rows; the background's are left out."""
    dims = [sample.kinds.with_copies(each.dims) for each in read]
    if placed.placing.sharing is not None:
        members = [Rows(table).within(placed.members(k)) for k in range(len(read))]
        counts, boxes = sizes(members), hulls(members, dims)
    else:
        counts, boxes = hulls_by_label(table, placed.owners, dims)
    found = {}
    for k, (each, size, box) in enumerate(zip(read, counts.tolist(), boxes, strict=True)):
        if size == 0 and each.gate is not None:
            box = each.gate
        # A column in which every member is missing bounds nothing.
        if (known := box.lower <= box.upper).any():
            box = box.only(known)
            # The rim's few rows would stretch a group's box over most of each column.
            rim = _RIM * (not each.is_box)
            log_p, order = _core(sample, each.counts, box.dims, size, table.n_rows, rim)
            found[k] = Found(box, size, each.is_box, each.distinct, order, log_p)
    return found


def _core(
    sample: Sample, counts: Ints, dims: Ints, size: int, n_rows: int, rim: float
) -> tuple[float, Ints]:
    """Return the log p-value of a cluster's box without a rim, and its columns, narrowest first.

    Of a category, that core has the levels which are commoner in the cluster than in all rows. A
    copy of a column has only missing cells in the sample, so it is no evidence and comes last.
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
    # Its rows in the core, as if their columns were independent, which errs low.
    support = round(size * (is_core * shares_of_own).sum(axis=1).prod())
    return log_tail(support, n_rows, np.log(shares).sum()), np.argsort(shares, kind="stable")
