"""The frozen records in ``clusters_``."""

import math
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any, Self

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.tables.packed import PackedRows

PRINTED_COLUMNS = 5  # as many as fit on a line
NOT_DISTINCT = "not distinct: part of a larger cloud"


class _Positions:
    """A field that may be given as ``PackedRows``, and is spelled out when it is first read."""

    def __get__(self, record: Any, owner: Any = None) -> Ints:
        if record is None:
            raise AttributeError("rows")  # so that the dataclass sees no default
        rows = vars(record)["rows"] = np.asarray(record._rows)
        rows.flags.writeable = False
        return rows

    def __set__(self, record: Any, rows: Ints | PackedRows) -> None:
        vars(record)["rows"] = rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cluster:
    """Some rows of a table, and the columns in which they cluster.

    Attributes
    ----------
    rows, dims : ndarray of int
        Sorted positions of the cluster's rows and columns.
    columns : tuple of str
        The names of ``dims``.
    """

    rows: _Positions = _Positions()
    dims: Ints
    columns: tuple[str, ...] = field(default=())

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self._rows)

    @property
    def _rows(self) -> Any:
        """``rows`` in the form that they have, which may be packed."""
        return vars(self)["rows"]

    def describe(self) -> str:
        """The cluster in one line, with the table's column names and units."""
        return f"{self.size} row{'' if self.size == 1 else 's'}: {self._rule()}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.describe()}>"

    def _saved(self) -> dict[str, Any]:
        return vars(self)

    def _rule(self) -> str:
        return "in " + ", ".join(self.columns)

    def _details(self) -> dict[str, Any]:
        """What this kind of cluster adds to its JSON record."""
        return {}

    def _in_units(self, origin: Floats, unit: Floats) -> Self:
        """The same cluster of ``origin + unit * X``."""
        return self


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BoxCluster(Cluster):
    """A cluster defined by a range on each of its columns.

    Attributes
    ----------
    lower, upper : ndarray of float
        Inclusive bounds, in the order of ``dims``.
    distinct : bool
        True if sparser space sets the cluster apart, and False for a group that only divides a
        continuous cloud.
    """

    lower: Floats
    upper: Floats
    distinct: bool = True
    # Places in `dims`, the most telling first. A record of format 1 has none, and prints as it did.
    _order: tuple[int, ...] = ()

    def _rule(self) -> str:
        shown = self._order[:PRINTED_COLUMNS] or range(len(self.dims))
        parts = [
            _interval(self.columns[i], self.lower[i], self.upper[i], outward=bool(self._order))
            for i in shown
        ]
        if more := len(self.dims) - len(shown):
            parts.append(f"and {more} more column{'s' * (more > 1)}")
        notes = "; ".join(self._notes())
        return ", ".join(parts) + (f" ({notes})" if notes else "")

    def _notes(self) -> list[str]:
        return [] if self.distinct else [NOT_DISTINCT]

    def _details(self) -> dict[str, Any]:
        return {
            "lower": self.lower.tolist(),
            "upper": self.upper.tolist(),
            "distinct": self.distinct,
        }

    def _in_units(self, origin: Floats, unit: Floats) -> Self:
        origin, unit = origin[self.dims], unit[self.dims]
        lower, upper = origin + unit * self.lower, origin + unit * self.upper
        # The way back from scaled units may round a bound past the member that set it.
        lower, upper = (np.array([float(f"{x:.13g}") for x in ends]) for ends in (lower, upper))
        return replace(self, rows=self._rows, lower=lower, upper=upper)


def _interval(name: str, lower: float, upper: float, *, outward: bool) -> str:
    if lower >= upper:
        return f"{name} = {lower:.12g}"
    # Three digits of the range's own length, so that a narrow range far from 0 stays readable.
    size = max(abs(lower), abs(upper))
    digits = 3 + max(0, math.floor(math.log10(size)) - math.floor(math.log10(upper - lower)))
    if size < 1e15:
        digits = max(digits, len(str(int(size))))
    if outward:  # so that every member meets the rule as it is printed
        lower, upper = _rounded(lower, digits, ROUND_FLOOR), _rounded(upper, digits, ROUND_CEILING)
    return f"{lower:.{digits}g} ≤ {name} ≤ {upper:.{digits}g}"


def _rounded(value: float, digits: int, way: str) -> float:
    return float(Context(prec=digits, rounding=way).create_decimal(repr(float(value))))
