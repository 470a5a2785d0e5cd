"""Each component measured on all rows: its size, the box around it, and how unlikely that is."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Box, Ints
from gpusub.base.statistics import log_tail
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.explain.readings import Reading
from gpusub.mixture.placing import Placed
from gpusub.tables import Rows, Table
from gpusub.tables.rows import hulls, hulls_by_label, sizes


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
            # A copy of a column is no further evidence, and is printed last.
            is_first = ~sample.kinds.is_copy[box.dims]
            shares = sample.bins.shares(sample.marginal[box.dims], box)
            background = each.background[np.isin(each.dims, box.dims)]
            log_volume = np.log(sample.bins.shares(background, box.only(is_first))).sum()
            log_p = min(log_tail(size, table.n_rows, log_volume), each.log_p)
            order = np.lexsort((shares, ~is_first))
            found[k] = Found(box, size, each.is_box, each.distinct, order, log_p)
    return found
