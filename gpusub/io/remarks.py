"""Removal of the lines of a text table that are not rows: comments, rules, units and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpusub.io.header import Record
from gpusub.io.lines import Lines, split
from gpusub.io.numbers import is_number, is_word
from gpusub.io.totals import SUMMARY

_UNIT_ROWS, _FOOTER_ROWS, _JUDGED_ROWS, _JUDGED_COLUMNS = 3, 40, 30, 200
_BLANK, _RULE = ' \t"', ' \t"-=_+|:'  # what such lines are made of, beside separators
_RULED = re.compile("---|===|___")
_SHEET_ERROR = re.compile(r"#(n/a|(div/0|value|ref|num|name|null)[!?])", re.IGNORECASE)
_SENTENCE = re.compile(r"^[*©†(!]|: | \S+ \S+ |^(source|notes?|quelle|end)\b", re.IGNORECASE)


def drop_preamble(lines: Lines, skip_rows: int) -> tuple[str | None, bool | None, int]:
    """Drop the skipped lines, and the preamble of an Excel CSV, GCT or GEO file.

    Return the separator and header that it implies, and the number of leading text columns.
    """
    if skip_rows >= len(lines):
        raise ValueError(f"{lines.name} has only {len(lines)} lines. Lower --skip-rows.")
    lines.drop(range(skip_rows))
    first = lines.text(rows[0]).strip() if len(rows := lines.rows()[:3]) else ""
    if hint := re.fullmatch(r'"?sep=(.)"?', first):  # Excel's
        lines.drop(rows[:1])
        return hint[1], None, 0
    if re.fullmatch(r"#1\.[23]", first) and len(rows) == 3:  # GCT, for gene expression
        shape = lines.text(rows[1]).split()
        if len(shape) in (2, 4) and all(map(str.isdecimal, shape)):
            n_text, n_notes = map(int, shape[2:] or (1, 0))
            lines.drop([*rows[:2], *lines.rows()[3 : 3 + n_notes]], "the GCT format's own")
            return "\t", True, 1 + n_text
    if first.startswith(("!", "^")):  # GEO's series matrix and SOFT
        marked = lines.having("!")
        if begins := [i for i in marked if lines.text(i).rstrip().endswith("_table_begin")]:
            lines.drop([*range(begins[0]), *marked], "GEO's description")
            return "\t", True, 0
    return None, None, 0


def drop_empty(lines: Lines, separator: str) -> None:
    """Drop blank rows, including those of separators alone, and ruled lines of dashes."""
    blank, rule = _BLANK + separator, _RULE + separator
    lines.drop(i for i in lines.having(blank, blank) if not lines.text(i).strip(blank))
    texts = ((i, lines.text(i)) for i in lines.having(rule, rule))
    ruled = [i for i, text in texts if not text.strip(rule) and _RULED.search(text)]
    lines.drop(ruled, "a ruled line")


def ends_in_rows(lines: Lines, separator: str) -> bool:
    """Return whether the last rows are consecutive, and have as many cells as the first."""
    rows = lines.rows()
    last = rows[-_FOOTER_ROWS:].tolist()
    is_close = all(lines.ends.get(a, a) + 1 == b for a, b in pairwise(last))
    return is_close and len({len(lines.cells(line, separator)) for line in [*rows[:1], *last]}) == 1


def drop_padding(lines: Lines, probe: list[Record], width: int, separator: str) -> None:
    """Drop the blank and ruled lines of a regular table that could not be rows.

    A line of nothing but separators could be one if each column has gaps in other rows too.
    """
    blank, rule = _BLANK + separator, _RULE + separator
    rows = [row for _, row in probe if len(row) == width and "".join(row).strip()]
    has_gaps = all(not all(map(str.strip, column)) for column in zip(*rows, strict=True))
    numeric = _numeric(rows)
    for line in lines.having(rule, rule):
        if not (text := lines.text(line)).strip(rule):
            cells = lines.cells(line, separator)
            if not text.strip(blank):
                lines.drop([line] * (len(cells) != width or not (has_gaps or '"' in text)))
            elif _RULED.search(text) and (
                len(cells) != width or any(is_word(cells[j]) for j in numeric)
            ):
                lines.drop([line], "a ruled line")


def drop_comments(lines: Lines, probe: list[str], separator: str, is_regular: bool) -> None:
    """Drop the lines that start with ``#``, except rows and headers that happen to."""
    rows = [split(text, separator) for text in probe]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    numeric = _numeric([row for row in rows if len(row) == width])
    marked = lines.having("#")
    first_plain = np.setdiff1d(lines.rows()[: len(marked) + 1], marked)[:1].sum()

    def is_row(line: int) -> bool:
        """Return whether a line that starts with ``#`` is a row or the header."""
        text = lines.text(line)
        if is_regular and len(cells := split(text, separator)) == width and line > first_plain:
            return not any(is_word(cells[j]) for j in numeric) or not text.startswith("# ")
        if len(cells := split(text, separator)) != width or text.startswith("##"):
            return not probe  # All lines start with one, as in a list of colours.
        if is_regular and line == marked[0] and not any(is_word(rows[0][j]) for j in numeric):
            return True
        if _SHEET_ERROR.match(text):
            return True
        if line == first_plain - 1 and not any(map(is_number, cells)):  # names, or else a remark
            is_named = any(is_word(rows[0][j]) for j in numeric if j < len(rows[0]))
            return width > 1 and not is_named and (separator != " " or cells[0] != "#")
        if len(probe) == 1 == width and line > first_plain:
            return is_word(probe[0])  # colours under a name
        return width > 1 and cells[0] != "#" and not any(is_word(cells[j]) for j in numeric)

    lines.drop([line for line in marked if not is_row(line)], "a comment")


def drop_units(lines: Lines, probe: list[Record], width: int, na_values: Sequence[str]) -> None:
    """Drop the rows of units under the header, which have words in the numeric columns.

    ``probe`` has the first rows under the header.
    """
    usual = [row for _, row in probe if len(row) == width]
    numeric = _numeric(usual)
    for line, row in probe[: min(_UNIT_ROWS, len(probe) // 3)]:
        own = [row[j].strip() for j in numeric if j < len(row)]
        words = [cell for cell in own if is_word(cell) and cell not in na_values]
        if not (own and all(own) and all(re.fullmatch("[-–—]*", cell.strip()) for cell in row)):
            if (
                not words
                or any(map(is_number, own))
                or not re.search(r"[^\W\d]|[%°$€]", "".join(words))
            ):
                break
            if len(own) < 3 and all(re.search(r"\d", cell) for cell in words):
                break  # more likely a bad number, which is for the user to correct
            is_named = any(
                is_word(cell) for j, cell in enumerate(row[:_JUDGED_COLUMNS]) if j not in numeric
            )
            if is_named and len(set(words)) == 1:
                break  # as in "North,withheld,withheld"
        lines.drop([line], "units, or more names")


def drop_footer(
    lines: Lines,
    probe: list[Record],
    width: int,
    separator: str,
    is_regular: bool,
    na_values: Sequence[str],
) -> None:
    """Drop the notes and totals below a table. ``probe`` has the first rows under the header."""
    usual = [row for _, row in probe if len(row) == width]
    numeric = _numeric(usual)
    rows = lines.rows()
    is_prose = any(_SENTENCE.search(row[0]) for row in usual[: max(len(usual) // 2, 1)])
    is_apart, found = False, 0
    tail = rows[-min(_FOOTER_ROWS, len(rows) // 2) :].tolist() if len(rows) > 1 else []
    # From the top, as a blank line sets apart all remarks below it.
    verdicts = []
    for line in tail:
        is_apart = is_apart or not (lines.is_row[line - 1] or line in lines.reasons)
        cells = ["" if cell.strip() in na_values else cell for cell in lines.cells(line, separator)]
        reason = _remark(cells, width, numeric, is_apart, is_prose)
        # In a regular table, only a remark that begins in a column of numbers could not be a row.
        if is_regular and not (0 in numeric and is_word(cells[0])):
            reason = None
        is_apart = is_apart and reason is not None
        verdicts.append(reason)
    while found < len(tail) and (reason := verdicts[-1 - found]) is not None:
        lines.drop([tail[-1 - found]], reason)
        found += 1


def _remark(
    cells: list[str], width: int, numeric: list[int], is_apart: bool, is_prose: bool
) -> str | None:
    """Return "a total" or "a footer" for a line near the end that is not a row, or else None."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not filled or not is_word(filled[0]):
        return None
    misplaced = [j for j in numeric if j < len(cells) and is_word(cells[j])]
    if re.match(SUMMARY, filled[0]) and (misplaced or len(cells) != width):
        return "a total"
    n_numbers = sum(is_number(cells[j]) for j in numeric if j < len(cells))
    is_sentence = not is_prose and bool(
        _SENTENCE.search(" ".join(filled[:4]) if len(cells) != width else filled[0])
    )
    if len(cells) != width:  # A row that was cut short is an error, not a footer.
        is_remark = len(cells) == 1 or (n_numbers <= 1 and (is_apart or is_sentence))
    elif misplaced:
        is_remark = not re.match(r"[\d.,+-]", filled[0]) and (
            is_sentence or (n_numbers == 0 and (is_apart or len(numeric) > 1))
        )
    else:
        is_remark = len(filled) == 1 < width and (is_apart or is_sentence)
    return "a footer" if is_remark else None


def _numeric(rows: list[list[str]]) -> list[int]:
    """Return the indices of the columns that have more numbers than words."""
    columns = zip(*(row[:_JUDGED_COLUMNS] for row in rows[:_JUDGED_ROWS]), strict=True)
    return [j for j, own in enumerate(columns) if sum(map(is_number, own)) > sum(map(is_word, own))]
