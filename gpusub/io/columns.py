"""Conversion of text columns that hold mostly numbers to numeric columns."""

import re
import shlex
import warnings
from collections.abc import Container, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpusub.backends.types import Ints
from gpusub.io.numbers import Cell, Cells, decimal_marks, is_mostly_numbers, matches

_LISTED = 4
_CODE = r"\pL.*\d|\d.*\pL|\d *[-/+_:]|[<>≤≥]=? *\d|^ *\pL *$"


def with_numbers(
    name: str,
    columns: dict[str, pa.ChunkedArray],
    lines: Ints,
    known: Mapping[str, Ints],
    separator: str | None,
    decimal: str | None,
    place: str = "line",
    declared: Container[str] = (),
) -> dict[str, str]:
    """Convert text columns to numbers in place, and return an error for each with a bad cell.

    ``known`` has ``Cells.counts`` for the columns that need no more reading. The file has
    ``declared`` some to be numbers.
    """
    cells = {j: Cells(own.combine_chunks()) for j, own in columns.items() if j not in known}
    counts = {**known, **{j: own.counts() for j, own in cells.items()}}
    numeric = {j: own for j, own in counts.items() if is_mostly_numbers(own)}
    marks, problems, signed = decimal_marks(numeric, separator, decimal), {}, []
    codes = []

    def problem(j: str, row: int, text: str) -> None:
        """Record the error message for a column's bad cell."""
        message = f'{name}, {place} {lines[row]}, column "{j}": "{columns[j][row]}" {text}'
        problems[j] = re.sub(r"[\0-\x1f]", lambda hidden: repr(hidden[0])[1:-1], message)

    for j in (j for j in cells if j in marks.by_column):
        if j in marks.undecided:
            problem(
                j,
                int(np.argmax(cells[j].kinds == Cell.COMMA_OR_GROUP)),
                'has a comma for either decimals or thousands. Say --decimal "," or --decimal ".".',
            )
        elif len(wrong := cells[j].misfits(marks.by_column[j])):
            cell = str(columns[j][wrong[0]]).strip()
            if j not in declared and _are_codes(columns[j].take(wrong), counts[j]):
                codes.append(f'"{j}" (as "{cell}" in {place} {lines[wrong[0]]})')
                continue
            problem(
                j,
                int(wrong[0]),
                f"is not a number. Correct it, say --na-values {shlex.quote(cell)} if it means a "
                f"missing cell, or leave the column out with --exclude {shlex.quote(j)}.",
            )
        elif pair := cells[j].with_and_without_percent():
            other = f'"{columns[j][pair[0]]}" in {place} {lines[pair[0]]}'
            problem(j, pair[1], f"has no percent sign, but {other} has. Write all cells one way.")
        else:
            columns[j] = pa.chunked_array([cells[j].numbers(marks.by_column[j])])
            signed += [f'"{j}"'] * cells[j].has_signs
    if marks.doubts:
        warnings.warn(
            f'{name}: {_some(marks.doubts)}. If that is wrong, say --decimal "," or --decimal ".".',
            stacklevel=4,
        )
    if codes:
        warnings.warn(f"{name}: read as text, since it holds codes: {_some(codes)}.", stacklevel=4)
    if signed:
        message = f"{name}: signs of currency or percent were dropped from {_some(signed)}."
        warnings.warn(message, stacklevel=4)
    return problems


def _are_codes(misfits: pa.ChunkedArray, counts: Ints) -> bool:
    """Return whether a column's non-numeric cells show that it holds codes, not measurements.

    That is so for whole numbers beside cells such as "B/7 30412", "5+" or "X", and for numbers
    among many different words. A typing error or a word for a missing value is rare instead.
    """
    words = misfits.unique()
    if (
        len(words) > 2
        and 10 * len(misfits) > counts[Cell.WHOLE :].sum()
        and matches(words, _CODE).any()
    ):
        return True
    return not counts[Cell.POINT :].any() and bool(matches(words, _CODE).any())


def without_words(column: pa.ChunkedArray, words: Sequence[str]) -> pa.ChunkedArray:
    """Return a text column with the user's words for a missing value made empty."""
    if not words or not pa.types.is_string(column.type):
        return column
    return pc.if_else(pc.is_in(pc.utf8_trim_whitespace(column), pa.array(words)), "", column)


def as_frame(columns: dict[str, pa.ChunkedArray]) -> pd.DataFrame:
    """Convert Arrow columns to a DataFrame, emptying ``columns`` to save memory."""

    def converted(j: str) -> Any:
        """Remove a column from ``columns``, and return it as a NumPy array or a Series."""
        own = columns.pop(j)
        if pa.types.is_boolean(own.type) and own.null_count:
            own = own.cast(pa.float64())
        if pa.types.is_string(own.type):
            own = pc.utf8_trim_whitespace(own)
            own = pc.if_else(pc.equal(own, ""), None, own)
        if pa.types.is_floating(own.type) or pa.types.is_integer(own.type):
            return np.require(own.to_numpy(), requirements="W")
        return own.to_pandas(date_as_object=False)

    names = list(columns)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return pd.DataFrame(dict(zip(names, pool.map(converted, names), strict=True)), copy=False)


def _some(items: list[str]) -> str:
    """Join the first few items for a message, and count the rest."""
    more = len(items) - _LISTED
    return ", ".join(items[:_LISTED]) + f", and likewise {more} more" * (more > 0)
