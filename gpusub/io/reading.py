"""Reading of a file in any supported format as a DataFrame."""

import os
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from gpusub.base.checks import check_count
from gpusub.io.arff import is_arff, parse_arff
from gpusub.io.binary import parse_parquet, sheet_text
from gpusub.io.delimited import Dialect, parse_delimited
from gpusub.io.formats import reader_of
from gpusub.io.h5ad import parse_h5ad
from gpusub.io.json_tables import is_json, parse_json
from gpusub.io.packing import ZIP
from gpusub.io.parsed import Parsed, lacks_column
from gpusub.io.source import HDF5, Source, mapped_text
from gpusub.tables.files.parquet import ParquetFile, parts_in

Table = TypeVar("Table")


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
    skip_rows: int = 0,
    na_values: Sequence[str | float] = (),
    all_rows: bool = False,
    matrix: str | None = None,
) -> pd.DataFrame:
    """Read a table in any of the formats that the manual lists, plain or compressed.

    A warning names each line that is left out, such as a title, a row of units or a total.

    Parameters
    ----------
    path : str or path
        ``"-"`` is standard input, and a folder is read as the parts of one Parquet table.
    exclude, columns : list of str
        Names of columns to leave out, or of the only ones to keep. Without a header, the columns
        are called ``x0``, ``x1`` and so on.
    text : list of str, or True
        Columns that may mix numbers and words; True for all.
    separator, decimal, header, encoding : optional
        Detected unless given.
    sheet : str, optional
        A workbook's sheet; the largest by default.
    skip_rows : int
        Lines to skip above the table, in delimited text or a sheet.
    na_values : list of str or numbers
        More words for a missing cell, such as ``"Unknown"`` or ``-999``.
    all_rows : bool
        Leave out no row as a total, a footer or units.
    matrix : str, optional
        What to read of an ``.h5ad`` file: ``"X"`` (the default), ``"raw"``, ``"layers/NAME"`` or
        ``"obsm/NAME"``. With ``columns``, only those are made dense.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message names the place and the way out.
    """
    _check_lists(columns, exclude, text)
    named = () if isinstance(text, bool) else text
    dialect = Dialect(
        separator, header, decimal, skip_rows, na_values, all_rows, encoding, sheet, matrix
    )
    wanted = None if columns is None else [*columns, *exclude, *named]
    parsed = parse(path, dialect, wanted, briefly=True)
    return checked_columns(os.fspath(path), parsed, columns, exclude, text)


def parse(
    path: str | os.PathLike[str],
    dialect: Dialect,
    wanted: Sequence[str] | None = None,
    briefly: bool = False,
) -> Parsed:
    """Read all columns of a file, in the format that its content shows.

    A matrix may give only its ``wanted`` columns; the rows never depend on them. ``briefly``
    promises that only the frame is kept, which allows a large text file to be memory-mapped.
    """
    if dialect.decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {dialect.decimal!r}.')
    check_count("skip_rows", dialect.skip_rows, 0)
    given = dialect.na_values
    words = [str(each).strip() for each in ([given] if np.isscalar(given) else given)]
    parsed = _parsed(os.fspath(path), dialect._replace(na_values=words), wanted, briefly)
    return parsed._replace(frame=_masked(parsed.frame, words)) if words else parsed


def _parsed(path: str, dialect: Dialect, wanted: Sequence[str] | None, briefly: bool) -> Parsed:
    """Choose the reader for a file or folder, and run it."""
    skip_rows, encoding, matrix = dialect.skip_rows, dialect.encoding, dialect.matrix
    if matrix is None and os.path.isdir(path) and parts_in(path):
        return refusing_skip(parse_parquet(ParquetFile(path)), skip_rows)
    text = mapped_text(path) if briefly and encoding is None and matrix is None else None
    if text is not None and not (is_arff(text) or is_json(text) or reader_of(path, text)):
        return parse_delimited(path, text, dialect)
    source = Source(path)
    if source.data.startswith(HDF5):
        return refusing_skip(parse_h5ad, skip_rows)(source, matrix, wanted)
    if matrix is not None:
        raise ValueError(f"{source.name} is no .h5ad file, so it has one table. Drop --matrix.")
    if source.data.startswith(ZIP):
        cells = sheet_text(source, dialect.sheet, dialect.decimal)
        return parse_delimited(source.name, cells, dialect._replace(separator="\t", is_sheet=True))
    if read := reader_of(source.name, source.data):
        return refusing_skip(read, skip_rows)(source)
    if is_arff(content := source.utf8(encoding)):
        return refusing_skip(parse_arff(source.name, content.decode()), skip_rows)
    if is_json(content) and dialect.separator is None and not skip_rows:
        return parse_json(source.name, content.decode(), dialect.header, dialect.na_values)
    return parse_delimited(source.name, content, dialect)


def _masked(frame: pd.DataFrame, words: list[str]) -> pd.DataFrame:
    """Return a frame in which the given words, and numbers however spelled, are missing."""
    numbers, frame = (
        pd.to_numeric(pd.Series(words), errors="coerce").dropna(),
        frame.copy(deep=False),
    )
    for name, column in frame.items():
        wanted = numbers.astype(column.dtype) if column.dtype.kind == "f" else numbers
        if (is_missing := column.isin(wanted if column.dtype.kind in "iuf" else words)).any():
            frame[name] = column.mask(is_missing)
    return frame


def refusing_skip(table: Table, skip_rows: int) -> Table:
    """Return ``table``, or raise if ``skip_rows`` is given for a format that cannot skip lines."""
    if skip_rows:
        raise ValueError("Only delimited text and sheets have lines to skip. Drop --skip-rows.")
    return table


def checked_columns(
    name: str,
    parsed: Parsed,
    columns: Sequence[str] | None,
    exclude: Sequence[str],
    text: Sequence[str] | bool,
) -> pd.DataFrame:
    """Return the chosen columns, and raise for a bad number in one that may not be text."""
    named = () if isinstance(text, bool) else text
    chosen = chosen_columns(
        "standard input" if name == "-" else name, parsed.frame, columns, exclude, named
    )
    for column in () if text is True else chosen:
        if column in parsed.problems and column not in named:
            raise ValueError(parsed.problems[column])
    return parsed.frame if chosen == list(parsed.frame) else parsed.frame[chosen]


def chosen_columns(
    name: str,
    frame: pd.DataFrame,
    columns: Sequence[str] | None,
    exclude: Sequence[str],
    text: Sequence[str],
) -> list[str]:
    """Return the names of the columns to keep, and raise for a name that the table lacks."""
    _check_lists(columns, exclude, text)
    for column in [*(columns or ()), *exclude, *text]:
        if column not in frame.columns and column != frame.index.name:
            raise ValueError(lacks_column(name, column, list(frame)))
    wanted = frame.columns if columns is None else dict.fromkeys(columns)
    return [column for column in wanted if column not in exclude and column in frame.columns]


def _check_lists(*lists: object) -> None:
    """Refuse a single string in place of a list of column names."""
    if any(isinstance(names, str) for names in lists):
        raise ValueError("columns, exclude and text each take a list of names, not one string.")
