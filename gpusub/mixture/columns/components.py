"""A component of the mixture: a lookup table for each column that it uses."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.portable.codes import N_CODES, Lookups
from gpusub.backends.types import Floats, Ints
from gpusub.mixture.columns.bins import N_BINS

NAT = 64  # in fixed point
BARRED = -(1 << 22) / NAT  # in one column, more than all others can make up for


class Component(NamedTuple):
    """A row's score is ``offset`` plus a lookup in each of ``dims``, in nats."""

    dims: Ints
    tables: Floats  # dims by N_BINS: log(component / background)
    offset: float  # the log of its rows over the background's


def lookups(components: Sequence[Component]) -> Lookups:
    """In fixed point. A missing cell adds nothing."""
    starts = np.cumsum([0, *(len(c.dims) for c in components)], dtype=np.int32)
    dims, tables = np.empty(starts[-1], np.int32), np.zeros((starts[-1], N_CODES), np.int32)
    if components:
        dims[:] = np.concatenate([c.dims for c in components])
        tables[:, :N_BINS] = np.rint(NAT * np.concatenate([c.tables for c in components]))
    offsets = np.rint([NAT * c.offset for c in components]).astype(np.int32)
    return Lookups(starts, dims, tables, offsets, np.zeros_like(offsets))


def column_cost(n_members: Any, n_columns: int) -> Any:
    """The nats that it takes to name a column, and to give a centre and a spread in it."""
    return np.log(np.maximum(n_members, 2)) + np.log(n_columns)
