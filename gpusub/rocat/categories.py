"""Encoding of categories as value numbers, which are unique across all columns."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from array_api_compat import array_namespace

from gpusub.backends.choice import factorize_columns
from gpusub.backends.portable.transfer import asarray_like
from gpusub.backends.types import Array, Ints
from gpusub.tables.levels import places_among

_FEW, _MANY = 20, 1000


class Column(NamedTuple):
    """A factorized column: each cell's code, and the distinct values in order of appearance."""

    places: Array
    distinct: pd.Index


class Categories:
    """The categories of each usable column, by its position. Missing is one of them."""

    left_out: Sequence[int] = ()  # the columns that hold no categories

    def __init__(self, known: dict[int, pd.Index], left_out: Sequence[int] = ()) -> None:
        self.known, self.left_out = known, list(left_out)
        self.dims = np.array(list(known), dtype=np.int64)
        self.sizes = np.array([len(each) for each in known.values()], dtype=np.int64)

    @classmethod
    def of(cls, columns: list[Column], names: tuple[str, ...]) -> Self:
        """Learn a table's categories, and warn of columns of real numbers or identifiers."""
        known = {}
        left_out = {}
        for j, (name, column) in enumerate(zip(names, columns, strict=True)):
            seen = column.distinct
            is_real = seen.dtype.kind == "f" and (seen.dropna() != seen.dropna().round()).any()
            if len(seen) > _FEW and is_real:
                left_out[j] = f'"{name}" (real numbers)'
            elif len(seen) > min(max(_FEW, column.places.shape[0] / 2), _MANY):
                left_out[j] = f'"{name}" ({len(seen)} different values, like an identifier)'
            elif len(seen) > 1:  # A constant column is no evidence.
                known[j] = seen
        if left_out:
            warnings.warn(
                f"Left out, as they hold no categories: {', '.join(left_out.values())}. To use "
                "such a column, cut it into a few groups first, as with pandas.qcut.",
                stacklevel=3,
            )
        return cls(known, list(left_out))

    def encode(self, columns: list[Column]) -> Array:
        """Return the usable columns as value numbers, on their device.

        An unseen category gets the number after the last.
        """
        starts, unseen = np.cumsum(self.sizes) - self.sizes, int(self.sizes.sum())
        encoded = []
        for (j, known), start in zip(self.known.items(), starts, strict=True):
            places, seen = columns[j]
            found = np.arange(len(seen)) if seen is known else places_among(seen, known)
            numbers = asarray_like(
                np.where(found < 0, unseen, found + start).astype(np.int32), places
            )
            encoded.append(array_namespace(places).take(numbers, places))
        if not encoded:
            return np.zeros((columns[0].places.shape[0], 0), dtype=np.int32)
        return array_namespace(encoded[0]).stack(encoded, axis=1)

    def commonest(self, counts: Ints, dims: Ints) -> Ints:
        """Return the value number of the commonest category in each of some usable columns."""
        starts = np.cumsum(self.sizes) - self.sizes
        return starts[dims] + [counts[starts[j] :][: self.sizes[j]].argmax() for j in dims]

    @cached_property
    def by_number(self) -> list[Any]:
        """The category that each value number stands for, with None for missing."""
        return [None if pd.isna(v) else v for each in self.known.values() for v in each.tolist()]


def factorized(table: Any, backend: str) -> list[Column]:
    """Factorize each column of a DataFrame, or of an array on its own device."""
    if isinstance(table, pd.DataFrame):
        return [_from_series(column) for _, column in table.items()]
    return [Column(places, pd.Index(seen)) for places, seen in factorize_columns(table, backend)]


def _from_series(column: pd.Series) -> Column:
    try:
        places, seen = column.array.factorize(use_na_sentinel=False)
    except TypeError as error:
        raise TypeError(
            f'Column "{column.name}": each cell must be a string or a number; {error}.'
        ) from None
    distinct = pd.Index(np.asarray(seen, dtype=np.float32 if seen.dtype == "float16" else None))
    return Column(
        places.astype(np.int32), distinct.infer_objects() if distinct.dtype == object else distinct
    )
