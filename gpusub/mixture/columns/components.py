"""A component of the mixture: a lookup table for each column that it uses."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.portable.codes import N_CODES, Lookups
from gpusub.backends.types import Floats, Ints
from gpusub.mixture.columns.bins import N_BINS

NAT = 64  # fixed-point units in one nat
BARRED = -(1 << 22) / NAT  # a score in one column that all other columns cannot make up for


class Component(NamedTuple):
    """A mixture component that scores a row as ``offset`` plus a lookup for each of ``dims``."""

    dims: Ints
    tables: Floats  # dims by N_BINS: log(component / background)
    offset: float  # log prior odds against the background; like the tables, in nats


def lookups(components: Sequence[Component]) -> Lookups:
    """Pack components into fixed-point lookup tables, in which a missing cell scores 0."""
    starts = np.cumsum([0, *(len(c.dims) for c in components)], dtype=np.int32)
    dims, tables = np.empty(starts[-1], np.int32), np.zeros((starts[-1], N_CODES), np.int32)
    if components:
        dims[:] = np.concatenate([c.dims for c in components])
        tables[:, :N_BINS] = np.rint(NAT * np.concatenate([c.tables for c in components]))
    offsets = np.rint([NAT * c.offset for c in components]).astype(np.int32)
    return Lookups(starts, dims, tables, offsets, np.zeros_like(offsets))


def column_cost(n_members: Any, n_columns: int) -> Any:
    """Return the parameter cost, in nats, of one column of a box: its index, centre and spread."""
    return np.log(np.maximum(n_members, 2)) + np.log(n_columns)
