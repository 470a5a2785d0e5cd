"""CSV, TSV and blank-separated text: find the layout from the first lines, then let Arrow parse."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from gpusub.io.numbers import MISSING, is_number
from gpusub.io.source import check_columns

_PROBE_ROWS = 200
_SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma may be a decimal mark, and a blank anything
_Record = tuple[int, list[str]]  # the line on which it starts, and its fields


def parse_delimited(
    name: str, text: str, separator: str | None, header: bool | None, decimal: str | None
) -> tuple[pd.DataFrame, Callable[[int], int]]:
    """The table, with plain numbers converted and all else as text, and each row's line."""
    lines = text.split("\n")
    if hint := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel's
        separator, lines[0] = separator or hint[1], ""
    separator = "\t" if separator in ("tab", "\\t") else separator
    if separator is not None and (len(separator) != 1 or not separator.isascii()):
        raise ValueError(f'The separator must be one ASCII character, or "tab", not {separator!r}.')
    try:
        separator = separator or _find_separator(lines)
        _blank_comments(lines, separator)
        if separator == " ":
            lines, separator = _with_tabs(lines), "\t"
        probe = list(islice(_records(lines, separator), _PROBE_ROWS))
    except csv.Error as error:
        raise ValueError(
            f"{name} cannot be split into cells ({error}). Check its quotes."
        ) from None
    check_columns(name, max((len(row) for _, row in probe), default=0))
    names, first_line = _find_header(name, probe, header)
    # Spreadsheets save a blank row as a row of separators.
    lines = [
        line if number >= first_line and line.strip(f' "{separator}') else ""
        for number, line in enumerate(lines, start=1)
    ]
    frame = _parse(name, lines, separator, len(names), decimal)
    frame.columns = _unique(names)
    for column, given in zip(frame.columns, names, strict=True):
        if not given and frame[column].isna().all():  # a separator at the end of each line
            del frame[column]
    if names[0] in ("", "Unnamed: 0") and frame.shape[1] > 1 and frame.iloc[:, 0].is_unique:
        frame = frame.set_index(frame.columns[0])
    return frame, lambda row: next(islice(_records(lines, separator), row, None))[0]


def _records(lines: list[str], separator: str) -> Iterator[_Record]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 1
    for fields in reader:
        if any(field.strip() for field in fields):
            yield start, fields
        start = reader.line_num + 1


def _find_separator(lines: list[str]) -> str:
    """The separator that splits the first lines most evenly, and then into the most numbers."""
    probe = list(islice((x for x in lines if x.strip() and x[0] != "#"), _PROBE_ROWS))

    def merit(separator: str) -> tuple[float, float]:
        try:
            rows = [row for _, row in _records(probe, separator)]
        except csv.Error:
            return 0, 0
        if separator == " ":  # Words after the numbers are one label.
            rows = [row[: 1 + max(_count_numbers(row), 1)] for row in rows]
        width, agree = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        if width < 2 or agree < len(rows) / 2:
            return 0, 0
        numbers = sum(is_number(cell) for row in rows[-20:] for cell in row[:50])
        return 1 + (numbers > 0), round(agree / len(rows) - 0.2 * (separator == " "), 1)

    best = max(_SEPARATORS, key=merit)
    # One column of decimal commas under a name is no pair of columns.
    lone = best == "," and probe and "," not in probe[0] and all(map(is_number, probe[1:]))
    return best if merit(best)[0] and not lone else "\t"


def _count_numbers(fields: list[str]) -> int:
    """How many fields there are up to the last number."""
    return next((j + 1 for j in reversed(range(len(fields))) if is_number(fields[j])), 0)


def _blank_comments(lines: list[str], separator: str) -> None:
    """Blank the ``#`` lines, but for rows and headers that only start with one."""
    first = next((line for line in lines if line.strip() and line[0] != "#"), "")
    n_separators = first.count(separator)
    for number, line in enumerate(lines):
        is_row = separator != " " and 0 < n_separators == line.count(separator)
        if line.startswith("#") and not is_row and not line.lower().startswith("#n/a"):
            lines[number] = ""


def _with_tabs(lines: list[str]) -> list[str]:
    """Blank-separated lines as tab-separated. As in ELKI, words after the numbers are one label."""
    rows = [re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split() for line in lines]
    probe = list(islice(filter(None, rows), _PROBE_ROWS))
    n_numbers = Counter(map(_count_numbers, probe)).most_common(1)[0][0] if probe else 0
    if n_numbers and _count_numbers(probe[0]) == n_numbers and max(map(len, rows)) > n_numbers:
        rows = [
            [*row[:n_numbers], " ".join(row[n_numbers:])] if len(row) >= n_numbers else row
            for row in rows
        ]
    return ["\t".join(row) for row in rows]


def _find_header(name: str, probe: list[_Record], header: bool | None) -> tuple[list[str], int]:
    """The column names, and the line of the first row of data."""
    if not probe:
        raise ValueError(f"{name} has no rows.")
    width = Counter(len(row) for _, row in reversed(probe)).most_common(1)[0][0]

    def is_title(row: list[str], below: list[str]) -> bool:
        filled = [cell for cell in row if cell.strip()]
        padded = len(filled) == 1 and bool(row[0].strip()) and bool("".join(below[1:]).strip())
        if width == 2:  # A label with its one number missing is a row.
            padded = padded and (is_number(below[0]) or not is_number(below[-1]))
        short = len(row) < width - 1 or len(row) == 1 < width
        return (short or padded) and not all(map(is_number, filled))

    rows = [row for _, row in probe[:21]]
    # Under a title of several lines, the first full row shows what follows.
    full = [
        next((r for r in rows[i + 1 :] if "".join(r[1:]).strip()), [""]) for i in range(len(rows))
    ]
    start = next((i for i, row in enumerate(rows) if not is_title(row, full[i])), 0)
    (line, first), rest = probe[start], [row for _, row in probe[start + 1 :] if len(row) == width]
    first = [cell.strip() for cell in first]
    first[0] = first[0].removeprefix("# ")  # numpy.savetxt's header
    if header is None:
        header = _looks_like_names(name, line, first, rest)
    if not header:
        return [f"x{j}" for j in range(width)], line
    if start + 1 == len(probe):
        raise ValueError(f"{name} has a header but no rows.")
    if len(first) == width - 1:  # R writes no name above its row names, and some end rows with ","
        first = [*first, ""] if not any(row[-1].strip() for row in rest) else ["", *first]
    return first, probe[start + 1][0]


def _looks_like_names(name: str, line: int, first: list[str], rest: list[list[str]]) -> bool:
    words = [
        j for j, cell in enumerate(first) if not is_number(cell) and cell.lower() not in MISSING
    ]
    numbers = [cell for cell in first if is_number(cell)]
    if not numbers:
        return bool(words)
    if not rest:
        return False
    counted = [str(j) for j in range(len(numbers))]  # what pandas calls unnamed columns
    if numbers == counted and len(numbers) > 1 and any("." in cell for cell in rest[0]):
        return True
    over_numbers = [
        j for j in words if sum(is_number(row[j]) for row in rest if j < len(row)) > len(rest) / 2
    ]
    whole = all(cell.isdigit() for cell in numbers)
    # Years or wavelengths can be names. They come in order, and beside a name that is a word.
    ordered = (
        whole and len(numbers) > 1 and sorted(set(map(int, numbers))) == list(map(int, numbers))
    )
    if len(over_numbers) >= len(numbers) or (over_numbers and ordered):
        return True
    if over_numbers:
        raise ValueError(
            f'{name}, line {line}: "{first[over_numbers[0]]}" is either a column name or a bad '
            "number. Say --header if the line holds names, or else correct it."
        )
    if ordered and all(1000 <= int(cell) <= 2200 for cell in numbers):
        return not any(cell.strip().isdigit() and 1000 <= int(cell) <= 2200 for cell in rest[0])
    return False


def _parse(
    name: str, lines: list[str], separator: str, width: int, decimal: str | None
) -> pd.DataFrame:
    body = "\n".join([*lines, ""])
    if f'{separator} "' in body:  # Arrow would keep the quotes of a field that a blank precedes.
        body = re.sub(f'{re.escape(separator)} +"', f'{separator}"', body)
    data = body.encode()
    names = [str(j) for j in range(width)]

    def read(as_text: list[str]) -> pa.Table:
        return arrow_csv.read_csv(
            io.BytesIO(data),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 24),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=b'"' in data),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(as_text, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )

    try:
        table = read(names if decimal == "," else [])
        # Where commas are about, 1.234 may be a whole number: decide on the text of all columns.
        strings = (column for column in table.columns if column.type == pa.string())
        cells = (
            cell for column in strings for cell in column[:_PROBE_ROWS].drop_null().to_pylist()
        )
        if decimal is None and any("," in cell and is_number(cell) for cell in cells):
            table = read(names)
    except pa.ArrowInvalid as error:
        raise _ragged(name, lines, separator, width) or ValueError(f"{name}: {error}") from None
    return table.to_pandas(date_as_object=False)


def _ragged(name: str, lines: list[str], separator: str, width: int) -> ValueError | None:
    try:
        line, row = next(record for record in _records(lines, separator) if len(record[1]) != width)
    except (StopIteration, csv.Error):
        return None
    return ValueError(
        f"{name}, line {line}: {len(row)} cell(s) where the table has {width} columns. Correct the "
        "line (the file may be cut), or name the separator with --separator."
    )


def _unique(names: list[str]) -> list[str]:
    """Blank names become ``x3``, and repeats ``name.1``."""
    seen: dict[str, None] = {}
    for j, given in enumerate(names):
        name, repeat = given or f"x{j}", 0
        while name in seen:
            repeat += 1
            name = f"{given or f'x{j}'}.{repeat}"
        seen[name] = None
    return list(seen)
