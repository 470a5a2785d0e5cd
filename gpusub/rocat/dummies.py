"""Detection of one-hot encoded columns, so that each set counts as one categorical column.

Otherwise the dummies of each category would form a perfect block.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from array_api_compat import array_namespace

from gpusub.backends import device_of
from gpusub.backends.portable.transfer import asarray_like, to_host
from gpusub.backends.types import Bools
from gpusub.mixture.columns.kinds import KINDS_ROWS, exclusive_sets
from gpusub.rocat.categories import Column
from gpusub.tables.levels import places_among
from gpusub.tables.sampling import even_ranks

_NONE = -1  # No column of the set is 1, as for a level that was dropped.


def dummy_sets(columns: list[Column]) -> list[list[int]]:
    """Return the sets of 0/1 columns that are mutually exclusive beyond what chance explains."""
    flags = [
        j
        for j, each in enumerate(columns)
        if len(each.distinct) == 2 and set(each.distinct) == {0, 1}
    ]
    if len(flags) < 2:
        return []
    is_set = _are_set(columns, flags)
    first = exclusive_sets(is_set[even_ranks(len(is_set), KINDS_ROWS)], np.arange(len(flags)))
    sets = (first == each for each in np.flatnonzero(np.bincount(first) > 1))
    # Two flags that are apart in the sample may meet in the whole table.
    return [np.array(flags)[at].tolist() for at in sets if is_set[:, at].sum(axis=1).max() == 1]


def merged(columns: list[Column], sets: Sequence[list[int]]) -> list[Column]:
    """Replace each one-hot set by one categorical column, and make its other columns constant."""
    given, columns = columns, list(columns)
    for dims in sets:
        is_set, like = _are_set(given, dims), given[dims[0]].places
        places, distinct = pd.factorize(
            np.where(is_set.any(axis=1), np.array(dims)[is_set.argmax(axis=1)], _NONE)
        )
        with device_of(like):
            zeros, there = (
                asarray_like(each.astype(np.int32), like) for each in (0 * places, places)
            )
        for j in dims:
            columns[j] = Column(zeros, pd.Index([0]))
        columns[dims[0]] = Column(there, pd.Index(distinct))
    return columns


def unmerged(
    j: int, value: Any, sets: Sequence[list[int]], columns: list[Column]
) -> list[tuple[int, Any]]:
    """Return the original columns and values that a value of a merged column stands for."""
    if (dims := next((each for each in sets if each[0] == j), None)) is None:
        return [(j, value)]
    wanted = [(each, 0) for each in dims] if value == _NONE else [(value, 1)]
    return [(i, next(v for v in columns[i].distinct.tolist() if v == flag)) for i, flag in wanted]


def _are_set(columns: list[Column], dims: list[int]) -> Bools:
    """Return a host mask, rows by ``dims``, of the cells that are 1."""
    places = [columns[j].places for j in dims]
    with device_of(places[0]):
        stacked = to_host(array_namespace(places[0]).stack(places, axis=1))
    return stacked == [places_among([1], columns[j].distinct)[0] for j in dims]
