"""Detection of the separator between the cells of a text table."""

import csv
import io
from collections import Counter

from gpusub.io.lines import Lines, split, split_at_blanks
from gpusub.io.numbers import is_number

_SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma may be a decimal mark, and a blank anything
_STRICT_LINES, _STRICT_BYTES = 200, 1 << 19


def checked(separator: str | None) -> str | None:
    """Validate a user's separator, and return it as one character or None."""
    separator = "\t" if separator in ("tab", "\\t") else separator
    if separator is not None and (len(separator) != 1 or not separator.isascii()):
        raise ValueError(f'The separator must be one ASCII character, or "tab", not {separator!r}.')
    return separator


def strict_separator(lines: Lines, given: str | None) -> str | None:
    """Return the separator that makes the first rows valid CSV (RFC 4180) of one width, or None."""
    first = lines.rows()[:1].sum()
    last = max(int(lines.starts.searchsorted(lines.starts[first] + _STRICT_BYTES)), first + 30)
    last = min(last, first + _STRICT_LINES, len(lines))
    text = lines.data[lines.starts[first] : lines.starts[last]].decode()
    has_one_column = False
    for separator in _SEPARATORS[:-1] if given is None else [given] * (given != " "):
        rows: list[list[str]] = []
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True)
        try:
            rows.extend(filter(None, reader))
        except csv.Error:
            if last == len(lines) or reader.line_num < last - first:  # else we cut a cell
                continue
        is_quoted = separator == "," and any("\n" in row[0] for row in rows)
        if len(widths := set(map(len, rows))) == 1 and (min(widths) > 1 or given or is_quoted):
            is_decimal = separator == "," and not given and all(map(is_number, text.split()[:99]))
            return None if is_decimal and _has_decimal_commas(text.splitlines()) else separator
        has_one_column |= separator == "\t" and widths == {1}
    # In one column, a comment has as many cells as a row.
    is_plain = has_one_column and "\n#" not in "\n" + text
    return "\t" if is_plain and find_separator(text.splitlines()) == "\t" else None


def find_separator(probe: list[str]) -> str:
    """Return the separator that splits some lines most evenly, and preferably into numbers."""

    def merit(separator: str) -> tuple[float, float]:
        """Score a separator by whether it gives numbers, and then by how evenly it splits."""
        rows = [row for text in probe if "".join(row := split(text, separator)).strip()]
        has_numbers = any(is_number(cell) for row in rows[-20:] for cell in row[:50])
        if separator == " " and has_numbers:  # Words after the numbers are one label.
            rows = [row[: 1 + max(_count_numbers(row[-200:]) + len(row[:-200]), 1)] for row in rows]
        elif separator == " " and len(set(map(len, rows))) > 1:  # a column of phrases
            return 0, 0
        width, agree = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        if width < 2 or agree < len(rows) / 2:
            return 0, 0
        return 1 + has_numbers, round(agree / len(rows) - 0.2 * (separator == " "), 1)

    best = max(_SEPARATORS, key=merit)
    if best == "," and _has_decimal_commas(probe):
        best = " "
    # One column of decimal commas under a name is no pair of columns.
    lone = best == "," and probe and "," not in probe[0] and all(map(is_number, probe[1:]))
    return best if merit(best)[0] and not lone else "\t"


def with_tabs(lines: Lines, probe: list[str]) -> Lines:
    """Convert blank-separated lines to tab-separated ones.

    As in ELKI's files, the words after the numbers are one label.
    """
    counts = [_count_numbers(split(text, " ")) for text in probe]
    n_numbers = Counter(counts).most_common(1)[0][0] if probe else 0
    rows = [split_at_blanks(text) for text in map(lines.text, range(len(lines)))]
    longest = max(map(len, rows))
    if 0 < n_numbers == counts[0] and longest > n_numbers:
        rows = [
            [*row[:n_numbers], " ".join(row[n_numbers:])] if len(row) >= n_numbers else row
            for row in rows
        ]
    others = Lines(lines.name, bytearray("".join("\t".join(row) + "\n" for row in rows), "utf-8"))
    others.reasons = lines.reasons
    return others


def _has_decimal_commas(probe: list[str]) -> bool:
    """Return whether most lines are blank-separated, with commas only in numbers such as 2,5."""

    def is_such(cells: list[str]) -> bool:
        """Return whether a row has commas, and only as decimal marks."""
        own = [cell for cell in cells[:50] if "," in cell]
        return len(cells) > 1 and bool(own) and all(is_number(c) and c[-1] != "," for c in own)

    rows = [text.split() for text in probe[-20:]]
    return 2 * sum(map(is_such, rows)) > len(rows) and '"' not in "".join(probe[-20:])


def _count_numbers(fields: list[str]) -> int:
    """Return the number of fields up to and including the last number."""
    return next((j + 1 for j in reversed(range(len(fields))) if is_number(fields[j])), 0)
