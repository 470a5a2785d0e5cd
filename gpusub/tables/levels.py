"""Encoding of a categorical column: 1, 2 and so on for its common levels, and 0 for rare ones."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpusub.backends.types import Floats, Ints

MOST_DIFFERENT = 10_000  # values, past which a column is an identifier in a table of any size
_FEW = 20  # different values, which are categories in a table of any size
_MOST_NAMED = 60  # so that each has a bin of its own, with one between
_FEWEST_ROWS = 3  # of a level that is not pooled


class Levels(NamedTuple):
    """A categorical column's common and rare levels. The fields are part of the saved format.

    A column of identifiers has no levels.
    """

    named: list[Any]  # numbers and flags in their order, and else the commonest first
    rare: list[Any]
    is_spelled: bool = False  # They are the text of values that JSON cannot hold.

    @classmethod
    def of(cls, counts: pd.Series) -> "Levels":
        """Choose a column's levels from the count of each of its values."""
        counts = counts[counts > 0]
        if len(counts) > min(max(_FEW, counts.sum() / 2), MOST_DIFFERENT):
            return cls([], [])
        values = list(map(json_value, counts.index))
        order = sorted(zip(-counts.to_numpy(), map(str, values), range(len(values)), strict=True))
        count = int(np.clip(np.sum(counts >= _FEWEST_ROWS), 1, _MOST_NAMED))
        named, rare = ([values[i] for *_, i in part] for part in (order[:count], order[count:]))
        has_order = not any(isinstance(each, str) for each in values)
        return cls(
            sorted(named) if has_order else named, rare, any(map(needs_spelling, counts.index))
        )

    def numbers(self, column: pd.Series) -> Floats:
        """Encode a column as numbers, with NaN for a missing cell or an unseen level."""
        places, seen = pd.factorize(column)
        by_place = np.r_[1 : len(self.named) + 1, np.zeros(len(self.rare)), np.nan]
        found = places_among(seen, [*self.named, *self.rare])
        return np.append(by_place[found], np.nan).astype(np.float32)[places]

    def values(self, numbers: Floats) -> list[Any]:
        """Decode numbers to their levels, with None for a missing cell."""
        names = ["(rare)", *self.named]
        return [None if np.isnan(each) else names[int(each)] for each in numbers]


def numbered(frame: pd.DataFrame, levels: dict[int, Levels]) -> pd.DataFrame:
    """Return a frame with its categorical columns, given by position, encoded as numbers."""
    frame = frame.copy(deep=False)
    for j, each in levels.items():
        frame.isetitem(j, each.numbers(frame.iloc[:, j]))
    return frame


def value_counts(column: pd.Series) -> pd.Series:
    """Count each value of a column, keeping only enough values to recognise an identifier."""
    places, seen = pd.factorize(column)
    counts = pd.Series(np.bincount(places + 1)[1:], pd.Index(list(seen), dtype=object))
    return counts.iloc[: MOST_DIFFERENT + 1]


def added(first: pd.Series, second: pd.Series) -> pd.Series:
    """Return the sum of the value counts of two parts of a column."""
    return pd.concat([first, second]).groupby(level=0, sort=False).sum().iloc[: MOST_DIFFERENT + 1]


def json_value(value: Any) -> Any:
    """Convert a category to a value that JSON can hold."""
    if pd.isna(value):
        return None
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    plain = isinstance(value, int | str) or (isinstance(value, float) and np.isfinite(value))
    return value if plain else str(value)


def needs_spelling(value: Any) -> bool:
    """Return whether JSON can hold a category only as its text."""
    return not isinstance(value, str) and isinstance(json_value(value), str)


def places_among(seen: Any, known: Any) -> Ints:
    """Return each seen category's index among the known ones, or -1. 1, 1.0 and "1" all match."""

    def text(value: Any) -> str:
        whole = isinstance(value, float) and value.is_integer()
        return (
            str(value).lower() if isinstance(value, bool) else str(int(value) if whole else value)
        )

    exact = {json_value(value): place for place, value in enumerate(known)}
    spelled = {text(value): place for value, place in exact.items() if value is not None}
    return np.array(
        [exact.get(v, spelled.get(text(v), -1)) for v in map(json_value, seen)], np.int64
    )
