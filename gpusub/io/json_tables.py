"""A reader of JSON and JSON Lines tables: records, rows as lists, or columns."""

import json
import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from gpusub.io.columns import as_frame, with_numbers, without_words
from gpusub.io.packing import check_columns, check_unpacked
from gpusub.io.parsed import Parsed, warn_of_lines
from gpusub.io.source import Text
from gpusub.tables.names import unique_names

_BETWEEN = r"\s*(?:(?://|#|```).*\n\s*)*"  # blanks, and lines of comments or of Markdown
# A table of text may begin with a bracket too, as in "[mm],[kg]".
_START = re.compile(
    _BETWEEN.encode() + rb'(\{\s*["}]|\[\s*([\[\]{"]|(-?[\d.eE+-]+|null|true|false|NaN)\s*,))'
)
Columns = dict[str, list[Any]]


def is_json(text: Text) -> bool:
    """Return whether a text begins like a JSON object or array."""
    return _START.match(text) is not None


def parse_json(name: str, text: str, header: bool | None, na_values: Sequence[str]) -> Parsed:
    """Read a JSON table. A nested object gives columns such as ``a.b``, and a list is text."""
    values, lines = _values(name, text)
    is_whole = len(values) == 1
    given = _columns(name, values[0] if is_whole else values, header)
    if not (n := max(map(len, given.values()), default=0)):
        raise ValueError(f"{name} has no rows.")
    rows = np.arange(1, n + 1) if is_whole else np.array(lines[-n:])
    arrays = dict(zip(unique_names(given), map(_array, given.values()), strict=True))
    columns = {j: without_words(own, na_values) for j, own in arrays.items()}
    text_columns = {j: own for j, own in columns.items() if pa.types.is_string(own.type)}
    problems = with_numbers(name, text_columns, rows, {}, None, None, "row" if is_whole else "line")
    warn_of_lines(name, rows, {})
    return Parsed(
        as_frame(columns | text_columns),
        lambda names: [pa.table({j: arrays[j].cast(pa.string()) for j in names})],
        rows,
        problems,
    )


def _values(name: str, text: str) -> tuple[list[Any], list[int]]:
    """Decode consecutive JSON values, and return them with the line on which each begins."""
    decoder, blank, values, lines = (
        json.JSONDecoder(object_pairs_hook=_object),
        re.compile(_BETWEEN),
        [],
        [],
    )
    before, end, line = 0, 0, 1
    while (at := end + len(blank.match(text, end)[0])) < len(text):  # type: ignore[index]
        line, before = line + text.count("\n", before, at), at
        try:
            value, end = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise ValueError(
                f"{name}, line {error.lineno}: this is not valid JSON ({error.msg}). Correct it; "
                "the file may be cut."
            ) from None
        except RecursionError:
            raise ValueError(f"{name} is nested too deeply to be a table.") from None
        values.append(value)
        lines.append(line)
    return values, lines


def _columns(name: str, value: Any, header: bool | None) -> Columns:
    """Return the columns of a decoded table: an object, a list of records or a list of rows."""
    if isinstance(value, dict):
        return _of_object(name, value, header)
    if _are_records(value):
        records = [_flat(row or {}) for row in value]
        paths = _all_keys(records)
        check_columns(name, len(paths))
        check_unpacked(name, 8 * len(paths) * len(records))
        names = unique_names(path.replace("\0", ".") for path in paths)
        return {
            j: [each.get(path) for each in records] for j, path in zip(names, paths, strict=True)
        }
    if any(isinstance(row, dict) for row in value):
        raise ValueError(f"{name} mixes records with other values. Make each row an object.")
    rows = [row if isinstance(row, list) else [row] for row in value] or [[]]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"{name}: row {number} has {len(row)} cells, and the first {len(rows[0])}."
            )
    check_columns(name, len(rows[0]))
    if header is None:  # Names stand over numbers.
        kinds = [{isinstance(cell, str) for cell in row} for row in rows[:2]]
        header = kinds[0] == {True} and False in kinds[-1]
    names = unique_names(rows.pop(0)) if header else [f"x{j}" for j in range(len(rows[0]))]
    return {key: [row[j] for row in rows] for j, key in enumerate(names)}


def _of_object(name: str, value: dict[str, Any], header: bool | None) -> Columns:
    """Return the columns of a form of ``DataFrame.to_json``, or of a table beside metadata."""
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        return _columns(name, [value["columns"], *value["data"]], True)
    if _are_records(value.values()):
        inner = _all_keys(filter(None, value.values()))
        if _holds_columns(name, list(value), inner, header):
            check_columns(name, len(value))
            check_unpacked(name, 8 * len(value) * len(inner))
            return {key: list(map((each or {}).get, inner)) for key, each in value.items()}
        records = _columns(name, list(value.values()), None)
        if all(map(str.isdecimal, value)):
            return records
        return _object([("key", list(value)), *records.items()])
    lists = {key: each for key, each in value.items() if isinstance(each, list)}
    tables = [each for each in lists.values() if {dict, list} & set(map(type, each))]
    if len(tables) == 1 and (len(lists) == 1 or len(set(map(len, lists.values()))) > 1):
        return _columns(name, tables[0], header)
    if not lists:
        return _columns(name, [value], None)
    if len(lists) < len(value) or len(set(map(len, lists.values()))) > 1:
        raise ValueError(
            f"{name} holds no one table. Save it as a list of records, or as lists of one length."
        )
    check_columns(name, len(lists))
    return lists


def _holds_columns(name: str, outer: list[str], inner: list[str], header: bool | None) -> bool:
    """Return whether an object of objects holds columns, and not rows.

    pandas writes both. The rows are the side whose keys are numbers, or else the longer side.
    Unless both signs agree, ``header`` decides; without it, a guess comes with a warning.
    """
    outer_numbers, inner_numbers = (all(map(str.isdecimal, keys)) for keys in (outer, inner))
    has_names = outer_numbers != inner_numbers
    is_columns = inner_numbers if has_names else len(inner) + inner_numbers > len(outer)
    rows, columns = (inner, outer) if is_columns else (outer, inner)
    if has_names and len(rows) >= len(columns):
        return is_columns
    if header is None:
        doubt = (
            f"{name} may hold columns or rows. Say --header if its outer keys, such as "
            f'"{outer[0]}", name the columns, or --no-header if they name the rows.'
        )
        # Numbers such as years may name columns, and with numbers on both sides pandas' default
        # form of a wide table is its other form of a long one.
        if "0" not in rows if has_names else outer_numbers and not is_columns:
            raise ValueError(doubt)
        warnings.warn(f"{doubt} It was read as {len(rows):,} rows.", stacklevel=2)
    return is_columns if header is None else header


def _are_records(values: Iterable[Any]) -> bool:
    """Return whether all values are objects, apart from any ``null``."""
    return set(map(type, values)) - {type(None)} == {dict}


def _all_keys(records: Iterable[dict[Any, Any]]) -> list[Any]:
    """Return the keys of all records, in order of first appearance."""
    return list(dict.fromkeys(chain.from_iterable(records)))


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a dict of all pairs, in which a repeated key ``a`` becomes ``a.1``."""
    if len(merged := dict(pairs)) == len(pairs):
        return merged
    keys, values = zip(*pairs, strict=True)
    return dict(zip(unique_names(keys), values, strict=True))


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return a nested record's cells under paths of keys joined by NUL, as a key may hold a dot."""
    cells: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            cells |= _flat(value, f"{prefix}{key}\0")
        else:
            cells[prefix + key] = value
    return cells


def _array(cells: list[Any]) -> pa.ChunkedArray:
    """Convert decoded cells to a numeric or boolean Arrow column, or else to text."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {bool} or kinds <= {int, float}:
        with suppress(OverflowError, pa.ArrowInvalid):  # Too long a whole number goes by its text.
            return pa.chunked_array([pa.array(cells, None if kinds else pa.float64())])
    texts = [
        c if c is None or isinstance(c, str) else json.dumps(c, ensure_ascii=False) for c in cells
    ]
    return pa.chunked_array([pa.array(texts, pa.string())])
