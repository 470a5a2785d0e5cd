"""A reader of Weka's ARFF format, with the sparse rows and strings that SciPy's lacks."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from gpusub.io.columns import with_numbers
from gpusub.io.packing import check_columns, check_unpacked
from gpusub.io.parsed import Parsed, warn_of_lines
from gpusub.io.source import Text

_START = re.compile(rb"(?:[ \t\r]*(?:%.*)?\n)*[ \t]*@relation\b", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_FIELD = re.compile(rf"(?:{_QUOTED}|[^,%])*")
_NUMERIC = ("numeric", "real", "integer")


def is_arff(text: Text) -> bool:
    """Return whether the first line that is not a comment declares an ARFF relation."""
    return _START.match(text) is not None


def parse_arff(name: str, text: str) -> Parsed:
    """Read an ARFF table, with nominal and string attributes as categorical columns."""
    stripped = list(enumerate(map(str.strip, text.split("\n")), start=1))
    lines = ((number, line) for number, line in stripped if line and line[0] != "%")
    kinds: dict[str, str] = {}
    for number, line in lines:
        if line.lower().startswith("@data"):
            break
        if not line.lower().startswith("@relation"):
            if not (match := _ATTRIBUTE.fullmatch(line)) or _unquoted(match[1]) in kinds:
                raise ValueError(f"{name}, line {number}: expected a new @attribute, or @data.")
            kinds[_unquoted(match[1])] = match[2]
    check_columns(name, len(kinds))
    check_unpacked(name, 8 * len(kinds) * text.count("\n"))  # Sparse rows are filled in.
    # A sparse row leaves out zeros, and the zero of a nominal attribute is its first value.
    zeros = [_categories(kind)[0] if kind[0] == "{" else "0" for kind in kinds.values()]
    places, rows = [], []
    for number, line in lines:
        try:
            row = _sparse_row(line, zeros) if line[0] == "{" else _fields(line)
        except (ValueError, IndexError):
            raise ValueError(f"{name}, line {number}: expected {{index value, ...}}.") from None
        if len(row) == len(kinds) + 1 and not row[-1]:  # a comma at the end
            row.pop()
        if len(row) != len(kinds):
            raise ValueError(
                f"{name}, line {number}: {len(row)} values for {len(kinds)} attributes. "
                "Correct the line; the file may be cut."
            )
        places.append(number)
        rows.append(row)
    if not rows:
        raise ValueError(f"{name} has no rows after @data.")

    cells = pd.DataFrame(rows, columns=list(kinds), dtype=object)
    frame, at = cells.mask(cells == "?"), np.array(places)
    problems: dict[str, str] = {}
    for column, kind in kinds.items():
        if not kind.lower().startswith(_NUMERIC):
            frame[column] = frame[column].map(_unquoted, na_action="ignore").astype("category")
            continue
        try:
            frame[column] = frame[column].astype(float)
        except ValueError:
            own = {column: pa.chunked_array([cells[column].map(_unquoted)], pa.string())}
            problems |= with_numbers(name, own, at, {}, None, ".", declared=own)
            frame[column] = own[column].to_pandas()
    warn_of_lines(
        name, at, {n: "a comment" for n, line in stripped[at[0] : at[-1]] if line[:1] == "%"}
    )

    def spelled(names: Sequence[str]) -> list[pa.Table]:
        """Return some columns as they are written in the file."""
        return [pa.table({j: pa.array(cells[j].map(_unquoted), pa.string()) for j in names})]

    return Parsed(frame, spelled, at, problems)


def _fields(line: str) -> list[str]:
    """Split a line into its values, still quoted, up to any comment."""
    if not any(mark in line for mark in "'\"%"):
        return [field.strip() for field in line.split(",")] if "," in line else line.split()
    fields, start = [], 0
    while match := _FIELD.match(line, start):
        fields.append(match[0].strip())
        if line[match.end() : match.end() + 1] != ",":
            break
        start = match.end() + 1
    return fields


def _sparse_row(line: str, zeros: list[str]) -> list[str]:
    """Expand a sparse row, taking the values that it omits from ``zeros``."""
    row = zeros.copy()
    inner = line[1 : line.rindex("}")].strip()
    for pair in filter(None, _fields(inner + ",")):
        index, value = pair.split(None, 1)
        if not index.isdigit():
            raise ValueError(index)
        row[int(index)] = value
    return row


def _categories(kind: str) -> list[str]:
    """Return the values that a nominal attribute declares."""
    return _fields(kind[1:].rpartition("}")[0] + ",")


def _unquoted(field: str) -> str:
    """Return a field without its quotes and backslash escapes."""
    if len(field) > 1 and field[0] == field[-1] and field[0] in "'\"":
        return re.sub(r"\\(.)", r"\1", field[1:-1])
    return field
