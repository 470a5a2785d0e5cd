"""A reader of delimited text, which detects the layout on a sample and parses with Arrow."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gpusub.backends.types import Ints
from gpusub.io import remarks
from gpusub.io.columns import as_frame, with_numbers, without_words
from gpusub.io.header import Record, has_title, take_header
from gpusub.io.lines import Lines
from gpusub.io.numbers import MISSING, Cell, Cells, decimal_marks, is_mostly_numbers, matches
from gpusub.io.packing import check_columns
from gpusub.io.parsed import Parsed, warn_of_lines
from gpusub.io.separator import checked, find_separator, strict_separator, with_tabs
from gpusub.io.source import Text
from gpusub.io.totals import summary_rows
from gpusub.tables.names import unique_names
from gpusub.tables.sampling import even_ranks

_PROBE_ROWS, _PROBE_BYTES = 200, 1 << 19
_SAMPLE_ROWS, _SAMPLE_CELLS = 500, 20_000
_RETRIES = 2
_NULLS = sorted({f(m) for m in MISSING for f in (str, str.upper, str.title)} | {"NaN", "<NA>"})
_FLAGS = "(?i)^(true|false)$"
_DATE = r"^\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?$"


class Dialect(NamedTuple):
    """The user's options for reading a file. None means that the reader detects the option."""

    separator: str | None = None
    header: bool | None = None
    decimal: str | None = None
    skip_rows: int = 0
    na_values: Any = ()
    all_rows: bool = False
    encoding: str | None = None
    sheet: str | None = None
    matrix: str | None = None
    is_sheet: bool = False  # Then a point is a decimal point: the cell was typed.


def parse_delimited(name: str, data: Text, dialect: Dialect) -> Parsed:
    """Read a table from UTF-8 text, overwriting the lines of ``data`` that are not rows."""
    lines, separator, names, n_text, is_regular = _laid_out(Lines(name, data), dialect)
    text = _Text(
        lines, "\t" if separator == " " else separator, unique_names(names), dialect.na_values
    )
    form = None if dialect.is_sheet else separator
    types, mark, known = _types(text, form, dialect.decimal, n_text)
    columns = text.typed(types, mark)
    rows = text.rows(len(columns[text.names[0]])) + 1
    for j, kind in types.items():
        if columns[j].type != kind and pa.types.is_string(columns[j].type):
            known.pop(j, None)
    problems = with_numbers(name, columns, rows, known, form, dialect.decimal)
    for j, own in columns.items():
        if pa.types.is_string(own.type) and j not in problems:
            columns[j] = _flags_or_dates(own)
    frame = as_frame(columns)
    for j, given in zip(text.names, names, strict=True):
        if not given and frame[j].isna().all():  # a separator at the end of each line
            del frame[j]
    totals, subtotals = ([], []) if dialect.all_rows else summary_rows(frame)
    if is_regular and subtotals:
        warnings.warn(
            f"{name}, line {rows[subtotals[0]]} may be a subtotal, and was kept like all rows. "
            "Delete such lines if they are no rows.",
            stacklevel=4,
        )
    if totals := totals + subtotals * (not is_regular):
        lines.drop(rows[totals] - 1, "a total")
        frame, rows = frame.drop(index=totals).reset_index(drop=True), np.delete(rows, totals)
    first = text.names[0]
    is_index = names[0] in ("", "Unnamed: 0") and first in frame and frame.shape[1] > 1
    keys = [first] if is_index and frame[first].is_unique else []
    warn_of_lines(name, rows, lines.reasons)
    return Parsed(frame.set_index(first) if keys else frame, text.spelled, rows, problems, keys)


def _laid_out(lines: Lines, dialect: Dialect) -> tuple[Lines, str, list[str], int, bool]:
    """Detect a table's layout, and drop the lines that are not rows.

    Return the lines, the separator, the column names, the number of leading text columns, and
    whether the table is *regular*: valid CSV that begins with its table and has as many cells in
    each line. There a line is left out only if it could not be a row, or is a total at the end.
    """
    hinted, has_header, n_text = remarks.drop_preamble(lines, dialect.skip_rows)
    separator = checked(dialect.separator) or hinted
    if strict := strict_separator(lines, separator):
        lines.join_quoted(separator := strict, carefully=False)
    is_regular = bool(strict) and not dialect.is_sheet and remarks.ends_in_rows(lines, str(strict))
    if not is_regular:
        remarks.drop_empty(lines, "")
    is_plain = lines.is_row & (lines.firsts != ord("#"))
    probe = list(map(lines.text, _first(lines, np.flatnonzero(is_plain))))
    separator = separator or find_separator(probe or list(map(lines.text, _first(lines))))
    remarks.drop_comments(lines, probe, separator, is_regular)
    if separator == " ":
        lines = with_tabs(lines, probe)
    between = "\t" if separator == " " else separator
    if not strict:
        lines.join_quoted(between, carefully=False)

    def records() -> list[Record]:
        """Return the first remaining rows, each with its line and its cells."""
        return [(line, lines.cells(line, between)) for line in _first(lines)]

    first = records()
    # A title over the table makes it a report, whose blank rows and subtotals are no rows.
    if not (is_regular := is_regular and not has_title(first)):
        remarks.drop_empty(lines, between)
        first = records()
    check_columns(lines.name, max((len(row) for _, row in first), default=0))
    header = has_header if dialect.header is None else dialect.header
    names = take_header(lines, first, header, is_regular)
    if not dialect.all_rows:
        if is_regular:
            remarks.drop_padding(lines, records(), len(names), between)
        remarks.drop_units(lines, records(), len(names), dialect.na_values)
        remarks.drop_footer(lines, records(), len(names), between, is_regular, dialect.na_values)
    if not lines.is_row.any():
        raise ValueError(f"{lines.name} has a header but no rows.")
    return lines, separator, names, n_text, is_regular


def _first(lines: Lines, among: Ints | None = None) -> list[int]:
    """Return the lines of the first rows, enough to detect a table's layout."""
    rows = (lines.rows() if among is None else among)[:_PROBE_ROWS]
    return list(rows[: max(lines.lengths[rows].cumsum().searchsorted(_PROBE_BYTES), 30)].tolist())


class _Text:
    """An Arrow parser for text in which every line is a row or is empty."""

    def __init__(
        self, lines: Lines, separator: str, names: list[str], na_values: Sequence[str]
    ) -> None:
        self.lines, self.separator, self.names = lines, separator, names
        self.na_values = list(na_values)

    def sample(self) -> pa.Table:
        """Return evenly spaced rows, with every cell as a string."""
        rows = self.lines.rows()
        count = int(np.clip(_SAMPLE_CELLS // len(self.names), 20, _SAMPLE_ROWS))
        text = "".join(self.lines.text(line) + "\n" for line in rows[even_ranks(len(rows), count)])
        try:
            table = self._read(dict.fromkeys(self.names, pa.string()), data=text.encode())
            return pa.table(self._columns(table))
        except pa.ArrowInvalid as error:
            self._refuse_ragged(error)
            return self.sample()

    def typed(self, types: dict[str, pa.DataType], mark: str) -> dict[str, pa.ChunkedArray]:
        """Parse all rows with the given types, falling back to strings where a column fails."""
        for attempt in range(_RETRIES + 2):
            try:
                return self._columns(self._read(types, mark))
            except pa.ArrowInvalid as error:
                if (failed := re.match(r"In CSV column #(\d+)", str(error))) is None:
                    self._refuse_ragged(error)
                    return self.typed(types, mark)
                kind = types[name := self.names[int(failed[1])]]
                alike = [j for j in types if kind == pa.int64() == types[j]]
                loose = self.names if attempt == _RETRIES else [name, *alike]
                types = types | dict.fromkeys(loose, pa.string())
        raise AssertionError("any cell can be a string")

    def rows(self, n_parsed: int) -> Ints:
        """Return the line on which each parsed row begins."""
        if np.count_nonzero(self.lines.is_row) != n_parsed:
            self.lines.join_quoted(self.separator, carefully=True)
        if len(rows := self.lines.rows()) != n_parsed:
            raise ValueError(f"{self.lines.name} cannot be split into rows. Check its quotes.")
        return rows

    def spelled(self, names: Sequence[str]) -> Iterator[pa.Table]:
        """Yield some columns as they are written in the file."""
        yield self._read(dict.fromkeys(names, pa.string()))

    def _columns(self, table: pa.Table) -> dict[str, pa.ChunkedArray]:
        """Return a table's columns by name, with the user's missing values made empty."""
        columns = (without_words(own, self.na_values) for own in table.columns)
        return dict(zip(self.names, columns, strict=True))

    def _read(
        self, types: dict[str, pa.DataType], mark: str = ".", data: bytes | None = None
    ) -> pa.Table:
        """Parse the columns named in ``types`` with Arrow, from ``data`` or else the whole text."""
        body: Text | bytes = self.lines.data if data is None else data
        if self.lines.has_padded_quotes:
            # Arrow would keep the quotes of a cell that a blank precedes.
            cell = rb'(^|%b) *("(?:[^"]|"")*")' % re.escape(self.separator.encode())
            body = re.sub(cell, rb"\1\2", body, flags=re.MULTILINE)
        longest = max(
            [self.lines.lengths.max(), *(len(self.lines.text(i)) for i in self.lines.ends)]
        )
        return csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            csv.ReadOptions(column_names=self.names, block_size=max(1 << 20, 200 * int(longest))),
            csv.ParseOptions(delimiter=self.separator, newlines_in_values=bool(self.lines.ends)),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_NULLS + self.na_values,
                decimal_point=mark,
            ),
            memory_pool=pa.system_memory_pool(),  # which gives back what is freed
        )

    def _refuse_ragged(self, error: Exception) -> None:
        """Raise for the row that Arrow could not split, unless joining quoted lines repairs it."""
        n_joined = len(self.lines.ends)
        self.lines.join_quoted(self.separator, carefully=True)
        if len(self.lines.ends) > n_joined:
            return
        for line in self.lines.rows().tolist():
            if (count := len(self.lines.cells(line, self.separator))) != len(self.names):
                raise ValueError(
                    f"{self.lines.name}, line {line + 1}: {count} cell(s) where the table has "
                    f"{len(self.names)} columns. Correct the line (the file may be cut), name the "
                    "separator with --separator, or skip lines above the table with --skip-rows."
                ) from None
        raise ValueError(f"{self.lines.name}: {error}") from None


def _types(
    text: _Text, separator: str | None, decimal: str | None, n_text: int
) -> tuple[dict[str, pa.DataType], str, dict[str, Ints]]:
    """Infer each column's Arrow type and the decimal mark from a sample.

    Also return ``Cells.counts`` for the columns that need no further conversion.
    """
    sample = text.sample()
    cells = pa.concat_arrays([chunk for column in sample.columns for chunk in column.chunks])
    shape = len(text.names), len(sample)
    kinds = Cells(cells).kinds.reshape(shape)
    counts = dict(zip(text.names, (kinds[..., None] == np.arange(len(Cell))).sum(1), strict=True))
    numeric = {j: own for j, own in counts.items() if is_mostly_numbers(own)}
    marks = decimal_marks(numeric, separator, decimal)
    mark = "," if "," in marks.by_column.values() and text.separator != "," else "."
    is_null = np.asarray(pc.is_in(cells, pa.array(_NULLS)))
    is_whole, is_plain = (
        (matches(cells, pattern) | is_null).reshape(shape).all(axis=1)
        for pattern in (r"^ *-?\d{1,18} *$", rf"^ *-?\d*[{mark}]?\d+([eE][+-]?\d+)? *$")
    )
    types, known = dict.fromkeys(text.names, pa.string()), {}
    for place, (j, own) in enumerate(counts.items()):
        if place < n_text or own[Cell.WORD] >= max(4 * own[Cell.WHOLE :].sum(), 20):
            known[j] = np.eye(len(Cell), dtype=np.int64)[Cell.WORD]
        elif is_whole[place] and own[Cell.WHOLE]:
            types[j], known[j] = pa.int64(), own
        elif is_plain[place] and marks.by_column.get(j) == mark and not marks.undecided:
            types[j], known[j] = pa.float64(), own
    return types, mark, known


def _flags_or_dates(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Convert a text column to booleans or timestamps, if all its cells are such."""
    head = column[:_PROBE_ROWS].combine_chunks()
    head = head.filter(pc.not_equal(head, ""))
    times = (pa.timestamp("us"), pa.timestamp("us", "UTC"))
    for pattern, kinds in ((_FLAGS, [pa.bool_()]), (_DATE, times)):
        for kind in kinds if len(head) and matches(head, pattern).all() else ():
            with suppress(pa.ArrowInvalid):
                return pc.if_else(pc.equal(column, ""), None, column).cast(kind)
    return column
