"""The frozen records in ``clusters_``."""

import math
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any, Self

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.base.rules import Condition, as_query, as_sql, as_text
from gpusub.tables.packed import PackedRows
from gpusub.tables.units import Units, from_units

PRINTED_COLUMNS = 5  # as many as fit on a line
_NAMED = 12  # further columns of a cluster, after its rule
_PICKS_OUT = 0.6  # a rule's F1, up to which it misleads nearly as often as not
NOT_DISTINCT = "not distinct: part of a larger cloud"


class _Positions:
    """A field of row positions that may be given as ``PackedRows``, and is unpacked when read."""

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
    """A subspace cluster: some rows of a table, and the columns in which they cluster.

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
        """The rows as they are stored, which may be packed."""
        return vars(self)["rows"]

    def describe(self) -> str:
        """Describe the cluster in one line, with the table's column names and units."""
        # A record without a short rule prints as it always has.
        size = f"{self.size:,}" if getattr(self, "_short", ()) else self.size
        name = getattr(self, "name", None)
        return (
            f"{name}, " * bool(name) + f"{size} row{'' if self.size == 1 else 's'}: {self._rule()}"
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.describe()}>"

    def _saved(self) -> dict[str, Any]:
        return vars(self)

    def _rule(self) -> str:
        return "in " + ", ".join(self.columns)

    def _details(self) -> dict[str, Any]:
        """Return the fields that this kind of cluster adds to its JSON record."""
        return {}

    def _in_units(self, units: Units) -> Self:
        """Return the cluster in the units that the table had before it was scaled."""
        return self


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RuledCluster(Cluster):
    """A cluster with a short rule that approximates its set of rows.

    Attributes
    ----------
    precision : float
        The share of the rows that meet the rule which are members.
    recall : float
        The share of the members that meet it. Both are NaN in a model of an older format.
    """

    precision: float = math.nan
    recall: float = math.nan
    # The fields of each Condition. Without any, the rule is the cluster's own definition.
    _short: tuple[Any, ...] = ()
    _converted: tuple[int, ...] = ()  # the table's columns whose dtype is not numeric

    @property
    def query(self) -> str:
        """The rule as an expression for ``DataFrame.query``."""
        return as_query(self._conditions(), self._converted)

    @property
    def sql(self) -> str:
        """The rule as the body of an SQL ``WHERE`` clause."""
        return as_sql(self._conditions(), self._converted)

    def _conditions(self) -> list[Condition]:
        return [Condition(*each) for each in self._short] or self._definition()

    def _definition(self) -> list[Condition]:
        raise NotImplementedError

    def _short_rule(self, verb: str, others: list[str]) -> str:
        """Format the rule with its precision and recall, and then the cluster's other columns.

        ``others`` has a phrase for each of ``dims``, and ``verb`` introduces them.
        """
        conditions, harmonic = self._conditions(), 2 * self.precision * self.recall
        shares = f"{_percent(self.precision)} of such rows; {_percent(self.recall)} of the cluster"
        text = f"{as_text(conditions)} ({shares})"
        if harmonic <= _PICKS_OUT * (self.precision + self.recall):
            text = f"no short rule picks it out; the best is {text}"
        used = {each.dim for each in conditions}
        if rest := [each for j, each in zip(self.dims, others, strict=False) if j not in used]:
            more = f" and {len(rest) - _NAMED} more" if len(rest) > _NAMED else ""
            text += f"; {verb} {', '.join(rest[:_NAMED])}{more}"
        return text

    def _rule_details(self) -> dict[str, Any]:
        shares = {"precision": self.precision, "recall": self.recall}
        known = {name: None if math.isnan(share) else share for name, share in shares.items()}
        return {"query": self.query, "sql": self.sql, **known}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BoxCluster(RuledCluster):
    """A cluster defined by a range on each of its columns.

    Attributes
    ----------
    lower, upper : ndarray of float
        Inclusive bounds, in the order of ``dims``. They are NaN for a category of text.
    distinct : bool
        True if a region of lower density separates the cluster from the others, and False if it
        is only a part of a unimodal distribution.
    name : str or None
        As given by ``rename``.
    """

    lower: Floats
    upper: Floats
    distinct: bool = True
    name: str | None = None
    # Places in `dims`, the most selective first. A record of format 1 has none.
    _order: tuple[int, ...] = ()
    _is_box: bool = True  # else a group, which is shifted in its columns and need not be narrow

    def _edited(self, fields: dict[str, Any], units: Units | None) -> Self:
        """Return the record after a split or a merge, from new fields in the fit's units.

        A cluster that a person made has no p-value.
        """
        fields = fields | {"distinct": self.distinct}
        if hasattr(self, "log10_p"):
            fields["log10_p"] = math.nan
        record = replace(self, **fields)
        return record if units is None else record._in_units(units)

    def _definition(self) -> list[Condition]:
        bounds = zip(self.dims.tolist(), self.columns, self.lower, self.upper, strict=True)
        return [
            Condition(j, name, relation, float(end))
            for j, name, *ends in bounds
            for relation, end in zip("≥≤", ends, strict=True)
        ]

    def _rule(self) -> str:
        if self._short:
            text = self._short_rule("also narrow in", list(self.columns) * self._is_box)
            return text + "".join(f" ({note})" for note in self._notes())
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
        return ({"name": self.name} if self.name else {}) | {
            "lower": [None if math.isnan(x) else x for x in self.lower.tolist()],
            "upper": [None if math.isnan(x) else x for x in self.upper.tolist()],
            "distinct": self.distinct,
            **self._rule_details(),
        }

    def _in_units(self, units: Units) -> Self:
        lower, upper = (from_units(ends, units, self.dims) for ends in (self.lower, self.upper))
        # The way back from scaled units may round a bound past the member that set it.
        lower, upper = (np.array([float(f"{x:.13g}") for x in ends]) for ends in (lower, upper))
        return replace(self, rows=self._rows, lower=lower, upper=upper)


def _percent(share: float) -> str:
    """Format a share as a percentage, never rounding up to 100%."""
    return f"{min(share, 0.99) if share < 1 else 1:.0%}"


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
