"""The writer of ``rows.csv``, which has each row's line, key columns and cluster."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Ints
from gpusub.tables.names import unique_names

# A spreadsheet runs a cell that begins so, unless it is a plain number.
_FORMULA, _HARMLESS = r"^([\t\r]|\s*[=+\-@])", r"^[+-]?([0-9][0-9.,]*([eE][+-]?[0-9]+)?)?$"


class RowKeys(NamedTuple):
    """The line numbers and key columns that identify a table's rows in its file."""

    lines: Ints | None  # None if the format has none: then rows count from 1
    names: Sequence[str]
    spelled: Callable[[Sequence[str]], Iterable[pa.Table]]


def write_rows(
    keys: RowKeys, labels: Ints, notes: dict[str, Callable[[slice], Any]], file: BinaryIO
) -> None:
    """Write ``rows.csv``. An input column ``line`` or ``cluster`` gets the suffix ``.1``."""
    line, *names = unique_names(["line", "cluster", *notes, *keys.names])
    ours, theirs = names[: len(notes) + 1], names[len(notes) + 1 :]
    write_header(header := [line, *theirs, *ours], file)
    options, start = csv.WriteOptions(include_header=False), 0
    parts: Iterable[tuple[int, list[pa.Array]]]
    if keys.names:
        parts = ((len(part), part.columns) for part in keys.spelled(keys.names))
    else:
        parts = ((at.stop - at.start, []) for at in blocks(len(labels), 16))
    for size, columns in parts:
        at, start = slice(start, start + size), start + size
        lines = np.arange(at.start, at.stop) + 1 if keys.lines is None else keys.lines[at]
        cells = [lines, *map(as_text, columns), labels[at], *(note(at) for note in notes.values())]
        csv.write_csv(pa.table(cells, header), file, options)


def write_header(names: Sequence[str], file: BinaryIO) -> None:
    """Write a CSV header, with quotes only where they are needed."""
    file.write(",".join(map(_quoted, as_text(pa.array(names)).to_pylist())).encode() + b"\n")


def as_text(cells: pa.Array) -> pa.Array:
    """Put an apostrophe before each cell that a spreadsheet would run as a formula."""
    is_risky = pc.and_not(*(pc.match_substring_regex(cells, p) for p in (_FORMULA, _HARMLESS)))
    return pc.if_else(is_risky, pc.binary_join_element_wise("'", cells, ""), cells)


def _quoted(name: str) -> str:
    """Return a column name, quoted if it holds a separator, a quote or a line break."""
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',";\t\r\n') else name
