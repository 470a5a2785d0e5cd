"""Parsing of numbers with decimal commas, thousands separators and words for missing values."""

import re
from collections.abc import Mapping
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusub.backends.types import Bools, Ints

MISSING = (
    *("", "?", "-", "--", ".", "–", "—"),
    *("na", "n/a", "n.a.", "nan", "null", "none", "missing", "#n/a", "<na>", "\\n"),
    *("#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?"),  # a spreadsheet's errors
)
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_SIGNS = "[$€£¥%]"
_GAP = "[ \u00a0\u202f]*"
# In order: a sign of currency or percent goes, and an accountant's (5) and 5- become -5.
_REWRITES = (
    (rf"^([(+-]?){_SIGNS}{_GAP}", r"\1"),
    (rf"{_GAP}{_SIGNS}([)-]?)$", r"\1"),
    (r"^\( ?([\d.,].*?) ?\)$", r"-\1"),
    (r"^([\d.,][\d.,]*\d|\d)-$", r"-\1"),
)
_ENOUGH_CELLS = 10  # that all have a mark before three digits, for that to mean something


def _pattern(point: str, group: str) -> str:
    """Return the regular expression for a number with the given decimal and thousands marks."""
    whole = (
        rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{group}|{_SPACES})\d{{2,3}})*(?:{group}|{_SPACES})\d{{3}})"
    )
    return rf"^[+-]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?|inf|infinity)$"


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_ANY_NUMBER = re.compile("|".join(_PATTERNS.values()), re.ASCII)


class Cell(IntEnum):
    """The kind of a text cell: missing, a word, or a number with its implied decimal mark."""

    MISSING = 0
    WORD = 1
    WHOLE = 2  # 1234
    POINT = 3  # 1.5
    COMMA = 4  # 1,5
    POINT_OR_GROUP = 5  # 1.234
    COMMA_OR_GROUP = 6  # 1,234


_FITS = {
    ".": ~np.isin(list(Cell), [Cell.WORD, Cell.COMMA]),
    ",": ~np.isin(list(Cell), [Cell.WORD, Cell.POINT]),
}


@lru_cache(4096)
def is_number(cell: str) -> bool:
    """Return whether a cell is a number under either decimal mark."""
    cell = cell.strip().lower().replace("−", "-")
    if _ANY_NUMBER.match(cell):
        return True
    for pattern, replacement in _REWRITES:
        cell = re.sub(pattern, replacement, cell)
    return _ANY_NUMBER.match(cell) is not None


def is_word(cell: str) -> bool:
    """Return whether a cell is neither a number nor missing."""
    return cell.strip().lower() not in MISSING and not is_number(cell)


def matches(cells: pa.Array, pattern: str) -> Bools:
    """Return a mask of the cells that match a regular expression. A null never matches."""
    return np.asarray(pc.match_substring_regex(cells, pattern).fill_null(False))


class Cells:
    """A column of text cells, each classified by its ``Cell`` kind."""

    def __init__(self, cells: pa.Array) -> None:
        plain = pc.replace_substring(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), "−", "-")
        self._as_written = plain
        self.has_signs = bool(matches(plain, _SIGNS).any())
        if self.has_signs or matches(plain, r"[)-]$").any():
            for pattern, replacement in _REWRITES:
                plain = pc.replace_substring_regex(plain, pattern, replacement)
        missing = np.asarray(pc.is_in(plain.fill_null(""), pa.array(MISSING)))
        point, comma = (matches(plain, pattern) for pattern in _PATTERNS.values())
        cases = {
            Cell.MISSING: missing,
            Cell.WORD: ~point & ~comma,
            Cell.POINT: ~comma,
            Cell.COMMA: ~point,
            Cell.POINT_OR_GROUP: matches(plain, r"\."),
            Cell.COMMA_OR_GROUP: matches(plain, ","),
        }
        self.kinds: Ints = np.select(list(cases.values()), list(cases), Cell.WHOLE).astype(np.int8)
        self._plain = plain

    def counts(self) -> Ints:
        """Return the number of cells of each kind."""
        return np.bincount(self.kinds, minlength=len(Cell))

    def misfits(self, mark: str) -> Ints:
        """Return the positions of the cells that are not numbers under a decimal mark."""
        return np.flatnonzero(~_FITS[mark][self.kinds])

    def with_and_without_percent(self) -> tuple[int, int] | None:
        """Return the first cell with a percent sign and the first without, if both exist.

        Beside 10%, 0.17 may mean 17% or 0.17%.
        """
        if not self.has_signs:
            return None
        has_sign = matches(self._as_written, "%")
        is_bare = ~has_sign & matches(self._as_written, "[1-9]") & (self.kinds != Cell.MISSING)
        return (
            (int(has_sign.argmax()), int(is_bare.argmax()))
            if has_sign.any() and is_bare.any()
            else None
        )

    def numbers(self, mark: str) -> pa.Array:
        """Convert all cells to numbers under a decimal mark. There must be no misfits."""
        plain = pc.if_else(self.kinds == Cell.MISSING, None, self._plain)
        groups = f"{_SPACES}|[{',' if mark == '.' else '.'}]"
        plain = pc.replace_substring(pc.replace_substring_regex(plain, groups, ""), ",", ".")
        is_whole = matches(plain, r"^-?\d{1,18}$").all()
        return plain.cast(pa.int64() if is_whole else pa.float64())


class Marks(NamedTuple):
    """The decimal mark of each numeric column, with the cases that are in doubt."""

    by_column: dict[str, str]
    doubts: list[str]  # for a warning
    undecided: list[str]  # columns for which nothing tells


def is_mostly_numbers(counts: Ints) -> bool:
    """Return whether a column's ``Cells.counts`` show at least as many numbers as words."""
    return bool(counts[Cell.WORD] <= counts[Cell.WHOLE :].sum())


def decimal_marks(counts: Mapping[str, Ints], separator: str | None, given: str | None) -> Marks:
    """Infer each numeric column's decimal mark from its ``Cells.counts``.

    A column that shows its own mark keeps it. The other columns matter only for cells such as
    1.234 and 1,234. ``separator`` is None for a format whose numbers are typed.
    """
    if given is not None:
        return Marks(dict.fromkeys(counts, given), [], [])
    points = [j for j, own in counts.items() if own[Cell.POINT] >= max(own[Cell.COMMA], 1)]
    commas = [j for j, own in counts.items() if own[Cell.COMMA] > own[Cell.POINT]]
    open_ = {j: own for j, own in counts.items() if not own[Cell.POINT] + own[Cell.COMMA]}
    marks, doubts = dict.fromkeys(counts, ".") | dict.fromkeys(commas, ","), []

    dotted = [j for j, own in open_.items() if own[Cell.POINT_OR_GROUP]]
    if dotted and commas and not points and separator is not None:
        # Thousands are usually grouped in only some cells, as others are below 1,000.
        is_usual = separator == ";" and len(commas) >= len(dotted)
        for j in dotted:
            marks[j] = "," if is_usual or counts[j][Cell.WHOLE] else "."
            doubts.append(_doubt(j, "point", "thousands" if marks[j] == "," else "decimals"))
    points += [j for j in dotted if marks[j] == "."]
    if len(points) >= len(commas) + (separator == ";"):  # as in the list "1,3"
        for j in commas:
            del marks[j]
            doubts.append(f'"{j}" has commas where others have points, and was read as text')
        commas = []

    listed = {j: own for j, own in open_.items() if own[Cell.COMMA_OR_GROUP] and j not in dotted}
    if listed and not commas and not points:
        total = np.sum(list(listed.values()), axis=0)
        is_everywhere = not total[Cell.WHOLE] and len(listed) == len(counts) > 1
        is_decimal = not total[Cell.WHOLE] and (separator in (" ", ";") or is_everywhere)
        is_grouped = total[Cell.WHOLE] or separator == ","
        if total[Cell.COMMA_OR_GROUP] < _ENOUGH_CELLS or is_decimal == bool(is_grouped):
            return Marks(marks, doubts, list(listed))
        commas = list(listed) if is_decimal else []
        doubts += [_doubt(j, "comma", "decimals" if is_decimal else "thousands") for j in listed]
    return Marks(marks | dict.fromkeys(listed if commas else (), ","), doubts, [])


def _doubt(column: str, mark: str, meaning: str) -> str:
    """Return the warning's phrase for a guess about a point or a comma."""
    return f'the {mark} in "{column}" was taken to mark {meaning}'
