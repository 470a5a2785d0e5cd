"""Readers of ``.npy``, Parquet, Feather and Excel files."""

import csv
import io
import unicodedata
import warnings
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import feather, parquet

from gpusub.io.packing import check_columns, check_unpacked
from gpusub.io.parsed import Parsed
from gpusub.io.source import Source
from gpusub.tables.files.npy import as_matrix
from gpusub.tables.files.parquet import ParquetFile

_MOST_CELLS = 200_000_000  # of a sheet, blank ones included
_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


def parse_npy(source: Source) -> Parsed:
    """Read an ``.npy`` file. A matrix is not copied, and has columns ``x0``, ``x1`` and so on."""
    array = source.array()
    if array.dtype.names and array.ndim == 1:
        frame = pd.DataFrame(array)
    else:
        array = as_matrix(source.name, array)
        check_columns(source.name, array.shape[1])
        array = array.astype(array.dtype.newbyteorder("="), copy=False)
        frame = pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])], copy=False)
    return Parsed.of(frame)


def parse_parquet(file: ParquetFile) -> Parsed:
    """Read a whole Parquet table with the block reader, so that both give the same columns."""
    check_columns(file.path, len(file.names))
    check_unpacked(file.path, 8 * file.n_rows * len(file.names))
    return Parsed(file.head(file.names, file.n_rows), file.spelled, keys=file.keys)


def parse_feather(source: Source) -> Parsed:
    """Read a Feather file or an Arrow stream.

    It is converted to Parquet in memory, so that types and a saved index are treated alike.
    """
    content, file = pa.BufferOutputStream(), pa.BufferReader(source.data)
    try:
        if source.data.startswith(b"FEA1"):  # The first version is never compressed.
            table = feather.read_table(file)
        else:
            if source.data.startswith(b"ARROW1"):
                reader = pa.ipc.open_file(file)
                parts = map(reader.get_batch, range(reader.num_record_batches))
            else:
                parts = reader = pa.ipc.open_stream(file)
            batches, size = [], 0
            for batch in parts:
                batches.append(batch)
                check_unpacked(source.name, size := size + batch.nbytes, source.packed)
            table = pa.Table.from_batches(batches, reader.schema)
            if parts is reader:
                # Arrow takes four zeros for the end of a stream, and ignores what follows.
                if file.read().strip():
                    raise OSError("bytes follow the end of its stream")
                if not source.data.rstrip().endswith(_END_OF_STREAM):
                    warnings.warn(
                        f"{source.name} has no end marker, so it may be cut.", stacklevel=2
                    )
        table.validate(full=True)
        parquet.write_table(table, content, compression="none", use_dictionary=False)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{source.name} is a cut or damaged Feather file ({error}).") from None
    return parse_parquet(ParquetFile(source.name, bytearray(content.getvalue())))


def sheet_text(source: Source, sheet: str | None, decimal: str | None) -> bytearray:
    """Return a workbook's sheet as tab-separated text, for the reader of delimited text."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            wanted = [
                s
                for s in book.worksheets
                if s.title == sheet or (not sheet and s.sheet_state == "visible")
            ]
            sheets = {each.title: _cells(each, decimal or ".") for each in wanted}
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise ValueError(
            f"{source.name} is no readable .xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
    filled = [name for name, rows in sheets.items() if any(map(any, rows))]
    if not filled:
        raise ValueError(
            f"{source.name} has no sheet {f'{sheet!r} ' * bool(sheet)}with cells. "
            f"It has: {', '.join(book.sheetnames)}."
        )
    name = max(filled, key=lambda name: sum(bool(cell) for row in sheets[name] for cell in row))
    if len(filled) > 1:
        warnings.warn(
            f'{source.name} has the sheets {", ".join(filled)}. "{name}" is the largest and was '
            "read; choose another with --sheet.",
            stacklevel=3,
        )
    used = sorted({j for row in sheets[name] for j, cell in enumerate(row) if cell})
    text = io.StringIO()
    rows = ([row[j] if j < len(row) else "" for j in used] for row in sheets[name])
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return bytearray(unicodedata.normalize("NFC", text.getvalue()), "utf-8")


def _cells(sheet: Any, mark: str) -> list[list[str]]:
    """Return a sheet's cells as rows of text."""
    sheet.reset_dimensions()  # Some programs state them wrongly.
    rows, n_cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        if (n_cells := n_cells + len(row)) > _MOST_CELLS:
            raise ValueError(f"a sheet has more than {_MOST_CELLS:,} cells")
        rows.append([_text(cell, mark) for cell in row])
    return rows


def _text(cell: Any, mark: str) -> str:
    """Format a sheet's cell as one line of text, with ``mark`` as the decimal mark."""
    if isinstance(cell, float):
        return str(cell).replace(".", mark)
    return "" if cell is None else " ".join(str(cell).splitlines())
