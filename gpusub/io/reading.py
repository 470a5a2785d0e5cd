"""From a file to a DataFrame, whatever its format."""

import os
from collections.abc import Callable, Sequence
from difflib import get_close_matches

import pandas as pd

from gpusub.io.arff import is_arff, parse_arff
from gpusub.io.binary import npy_frame, parquet_frame, sheet_text
from gpusub.io.delimited import parse_delimited
from gpusub.io.numbers import with_numbers
from gpusub.io.source import Source


def read_table(
    path: str | os.PathLike[str],
    *,
    exclude: Sequence[str] = (),
    columns: Sequence[str] | None = None,
    text: Sequence[str] | bool = (),
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, xlsx, Parquet, ARFF or ``.npy``, plain or gzipped.

    Parameters
    ----------
    path : str or path
        ``"-"`` is standard input.
    exclude, columns : list of str
        Names of columns to leave out, or of the only ones to keep. Without a header, the columns
        are called ``x0``, ``x1`` and so on.
    text : list of str, or True
        Columns that may mix numbers and words; True for all.
    separator, decimal, header, encoding : optional
        Detected unless given.
    sheet : str, optional
        A workbook's sheet; the largest by default.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message names the place and the way out.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
    source = Source(path)
    all_text, text = text is True, () if isinstance(text, bool) else text
    if source.is_npy:
        frame = npy_frame(source)
        return frame[chosen_columns(source.name, frame, columns, exclude, text)]
    line_of: Callable[[int], int]
    if source.is_parquet:
        frame, line_of = parquet_frame(source), lambda row: row + 1
    elif source.is_workbook:
        # A cell that holds a number is written with a point, whatever Excel shows.
        frame, line_of = parse_delimited(
            source.name, sheet_text(source, sheet), "\t", header, decimal
        )
    elif is_arff(content := source.text(encoding)):
        frame, line_of = parse_arff(source.name, content)
    else:
        frame, line_of = parse_delimited(source.name, content, separator, header, decimal)
    frame = frame[chosen_columns(source.name, frame, columns, exclude, text)]
    return with_numbers(source.name, frame, line_of, decimal, list(frame) if all_text else text)


def chosen_columns(
    name: str,
    frame: pd.DataFrame,
    columns: Sequence[str] | None,
    exclude: Sequence[str],
    text: Sequence[str],
) -> list[str]:
    """The columns to keep. A name that the table lacks is an error."""
    if any(isinstance(names, str) for names in (columns, exclude, text)):
        raise ValueError("columns, exclude and text each take a list of names, not one string.")
    for column in [*(columns or ()), *exclude, *text]:
        if column not in frame.columns and column != frame.index.name:
            like = get_close_matches(column, frame.columns, n=3) or list(frame.columns[:12])
            raise ValueError(f'{name} has no column "{column}". It has: {", ".join(like)}.')
    wanted = frame.columns if columns is None else dict.fromkeys(columns)
    return [column for column in wanted if column not in exclude and column in frame.columns]
