"""From columns of text to columns of numbers, wherever they are mostly numbers."""

import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpusub.backends.types import Ints
from gpusub.io.numbers import Cell, Cells, decimal_marks, is_mostly_numbers

_LISTED = 4


def with_numbers(
    name: str,
    columns: dict[str, pa.ChunkedArray],
    lines: Ints,
    known: Mapping[str, Ints],
    separator: str | None,
    decimal: str | None,
) -> dict[str, str]:
    """Convert in place, and give the problem of each column that has a bad cell.

    ``known`` has ``Cells.counts`` for the columns that need no more reading.
    """
    cells = {j: Cells(own.combine_chunks()) for j, own in columns.items() if j not in known}
    counts = {**known, **{j: own.counts() for j, own in cells.items()}}
    numeric = {j: own for j, own in counts.items() if is_mostly_numbers(own)}
    marks, problems, signed = decimal_marks(numeric, separator, decimal), {}, []

    def problem(j: str, row: int, text: str) -> None:
        problems[j] = f'{name}, line {lines[row]}, column "{j}": "{columns[j][row]}" {text}'

    for j in (j for j in cells if j in marks.by_column):
        if j in marks.undecided:
            problem(
                j,
                int(np.argmax(cells[j].kinds == Cell.COMMA_OR_GROUP)),
                'has a comma for either decimals or thousands. Say --decimal "," or --decimal ".".',
            )
        elif len(wrong := cells[j].misfits(marks.by_column[j])):
            way_out = f"Correct it, or leave the column out with --exclude {j}."
            problem(j, int(wrong[0]), f"is not a number. {way_out}")
        else:
            columns[j] = pa.chunked_array([cells[j].numbers(marks.by_column[j])])
            signed += [f'"{j}"'] * cells[j].has_signs
    if marks.doubts:
        warnings.warn(
            f'{name}: {_some(marks.doubts)}. If that is wrong, say --decimal "," or --decimal ".".',
            stacklevel=4,
        )
    if signed:
        message = f"{name}: signs of currency or percent were dropped from {_some(signed)}."
        warnings.warn(message, stacklevel=4)
    return problems


def as_frame(columns: dict[str, pa.ChunkedArray]) -> pd.DataFrame:
    """Each column is let go once it is converted, so that the table is not held twice."""

    def converted(j: str) -> Any:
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
    more = len(items) - _LISTED
    return ", ".join(items[:_LISTED]) + f", and likewise {more} more" * (more > 0)
