"""Formatting of a cluster's rule as text, as a pandas query and as SQL."""

import re
from collections.abc import Container, Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple
from unicodedata import is_normalized

import pandas as pd
from pandas.core.computation.parsing import clean_column_name

MOST_CONDITIONS = 5  # columns in a short rule
WORTH = 0.004  # of F1, which each bound or category has to add
_OPERATORS = {">": ">", "≥": ">=", "≤": "<=", "=": "=="}
_READ_BY_PANDAS_2 = re.compile(r"""([^][(){}'"`]|[([{][^][(){}'"`]*[])}])*""")
_TURNED = {">": "<", "≥": "≤"}


class Condition(NamedTuple):
    """One condition of a rule. Its fields are part of the saved format.

    A missing value meets no condition but "is missing".
    """

    dim: int
    column: str
    relation: str  # ">", "≥", "≤", "=", "in", "is missing" or "is known"
    value: Any = None  # for "in", a list
    shown: Any = None  # the value as a person reads it, where its last digits are for a machine
    is_spelled: bool = False  # The value is the text of a category, such as one of pandas.cut.


def as_text(conditions: Sequence[Condition]) -> str:
    """Format conditions for a reader, with the two bounds of a column as one range."""
    parts = []
    for name, (first, *more) in groupby(conditions, key=lambda each: each.column):
        if more:
            parts.append(f"{_shown(first)} {_TURNED[first.relation]} {name} ≤ {_shown(more[0])}")
        else:
            parts.append(f"{name} {first.relation} {_shown(first)}".rstrip(" "))
    return ", ".join(parts)


def as_query(conditions: Iterable[Condition], converted: Container[int]) -> str:
    """Format conditions for ``DataFrame.query``. A bound casts a ``converted`` column first."""
    parts = []
    for j, name, relation, value, _, is_spelled in conditions:
        name = _pandas_column(name)
        listed = ", ".join(map(_python, value if relation == "in" else [value]))
        if is_spelled:
            parts.append(f"{name}.astype('str').isin([{listed}])")
        elif relation == "in":
            parts.append(f"{name} in [{listed}]")
        elif value is None:
            parts.append(f"{name}.{'isna' if relation == 'is missing' else 'notna'}()")
        else:
            name += ".astype('float64')" * (j in converted)
            parts.append(f"{name} {_OPERATORS[relation]} {listed}")
    return " and ".join(parts)


def as_sql(conditions: Iterable[Condition], converted: Container[int]) -> str:
    """Format conditions for a ``WHERE`` clause. A bound casts a ``converted`` column first."""
    parts = []
    for j, name, relation, value, *_ in conditions:
        name = '"' + name.replace('"', '""') + '"'
        if relation == "in":
            parts.append(f"{name} IN ({', '.join(map(_sql, value))})")
        elif value is None:
            parts.append(f"{name} IS {'' if relation == 'is missing' else 'NOT '}NULL")
        else:
            name = f"CAST({name} AS DOUBLE PRECISION)" if j in converted else name
            parts.append(f"{name} {_OPERATORS[relation].replace('==', '=')} {_sql(value)}")
    return " AND ".join(parts)


def _pandas_column(name: str) -> str:
    """Return the expression by which ``DataFrame.query`` finds a column in the installed pandas."""
    key, text = str(clean_column_name(name)), _python(name)
    # No query can name such a column, so the caller has to pass the frame: see docs/python.md.
    if not (key.isidentifier() and is_normalized("NFKC", key)) or key in ("inf", "Inf"):
        return f"@queried_frame.get({text})"
    # Backticks cannot hold a line break, nor in pandas 2 a quote or an unpaired bracket. Two such
    # names may share a key; `pop` then raises rather than read the wrong column.
    is_misread = pd.__version__ < "3" and not _READ_BY_PANDAS_2.fullmatch(name)
    if is_misread or not name.isprintable():
        return f"{key}.to_frame().pop({text})"
    return name if key == name and name.isascii() else f"`{name.replace('`', '``')}`"


def _shown(condition: Condition) -> str:
    value = condition.value if condition.shown is None else condition.shown
    if condition.relation == "in":
        return "{" + ", ".join(map(str, value)) + "}"
    return "" if value is None else _number(value) if isinstance(value, float) else str(value)


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _python(value: Any) -> str:
    """Return a value as a literal in a pandas query.

    pandas can misread a backtick or a final backslash inside quotes, so both are escaped.
    """
    if isinstance(value, str):
        return repr(str(value)).replace(r"\\", r"\x5c").replace("`", "\\x60")
    return _number(value) if isinstance(value, float) else repr(value)


def _sql(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if not isinstance(value, float):
        return str(value).upper()
    # DuckDB reads a long number as a decimal, and rounds it twice.
    return (text := _number(value)) + "e0" * (len(text) > 15 and "e" not in text)
