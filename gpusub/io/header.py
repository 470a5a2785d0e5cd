"""Detection of a text table's title lines and header row."""

import re
import warnings
from collections import Counter
from itertools import pairwise

from gpusub.io.lines import Lines
from gpusub.io.numbers import is_number, is_word

_TITLE_ROWS = 60
_JUDGED_COLUMNS = 200
_SURELY_ORDERED = 7  # Chance puts so many numbers in order in one row of 2,500.
Record = tuple[int, list[str]]  # the line on which a row begins, and its cells


def has_title(probe: list[Record]) -> bool:
    """Return whether a table whose rows all have one length begins with a title or a blank row."""
    rows = [row for _, row in probe[: _TITLE_ROWS + 1]]
    if not rows or 2 * sum(bool(cell.strip()) for cell in rows[0]) > len(rows[0]):
        return False
    filled = [row for row in rows if "".join(row).strip()]
    return not "".join(rows[0]).strip() or _first_row(filled, len(rows[0])) > 0


def take_header(
    lines: Lines, probe: list[Record], header: bool | None, is_regular: bool
) -> list[str]:
    """Return the column names, and drop the header and any title from ``lines``."""
    if not probe:
        raise ValueError(f"{lines.name} has no rows.")
    width = Counter(len(row) for _, row in reversed(probe)).most_common(1)[0][0]
    start = 0 if is_regular else _first_row([row for _, row in probe[: _TITLE_ROWS + 1]], width)
    lines.drop((line for line, _ in probe[:start]), "above the table")
    line, first = probe[start]
    rest = [row for _, row in probe[start + 1 :] if len(row) == width and row != first]
    first = [cell.strip() for cell in first]
    first[0] = first[0].removeprefix("# ")  # numpy.savetxt's header
    if header is None:
        header = _looks_like_names(f"{lines.name}, line {line + 1}", first, rest)
    if not header:
        return [f"x{j}" for j in range(width)]
    if start + 1 == len(probe):
        raise ValueError(f"{lines.name} has a header but no rows.")
    text = lines.text(line)
    alike = lines.having(text[0]) if text[0].isascii() else lines.rows().tolist()
    again = [i for i in alike if lines.lengths[i] == lines.lengths[line] and lines.text(i) == text]
    lines.drop([line])
    columns = list(zip(first[:_JUDGED_COLUMNS], *rest[:20], strict=False))
    if any(
        is_word(name) and 2 * sum(map(is_number, cells)) > len(cells) for name, *cells in columns
    ):
        lines.drop(again, "the header again")
    if len(first) == width - 1:  # R writes no name above its row names, and some end rows with ","
        first = [*first, ""] if not any(row[-1].strip() for row in rest) else ["", *first]
    if len(first) == width + 1 and not first[-1]:
        first.pop()
    return first


def _first_row(rows: list[list[str]], width: int) -> int:
    """Return the index of the first row that is not part of a title."""

    def is_title(row: list[str], below: list[str]) -> bool:
        """Return whether a row is a title, given the next full row below it."""
        filled = [cell for cell in row if cell.strip()]
        padded = len(filled) == 1 and bool(row[0].strip()) and bool("".join(below[1:]).strip())
        if width == 2:  # A label with its one number missing is a row.
            padded = padded and (is_number(below[0]) or not is_number(below[-1]))
        short = len(row) < width - 1 or len(row) == 1 < width
        # Such as "Exported, May", padded or not, over a full row of names.
        is_over_names = len(below) == width > len(filled) + (len(row) == width) and all(
            map(is_word, below[:_JUDGED_COLUMNS])
        )
        return (short or padded or (is_over_names and has_numbers)) and not all(
            map(is_number, filled)
        )

    has_numbers = any(map(is_number, rows[-1][:_JUDGED_COLUMNS]))
    # Under a title of several lines, the first full row shows what follows.
    full = (
        next((r for r in rows[i + 1 :] if "".join(r[1:]).strip()), [""]) for i in range(len(rows))
    )
    return next((i for i, below in enumerate(full) if not is_title(rows[i], below)), 0)


def _looks_like_names(place: str, first: list[str], rest: list[list[str]]) -> bool:
    """Return whether the first row is a header, judged against the rows below it."""
    first = first[:_JUDGED_COLUMNS]
    shift = int(bool(rest) and len(rest[0]) == len(first) + 1)
    below = [
        [row[j + shift].strip() for row in rest if j + shift < len(row)] for j in range(len(first))
    ]
    words = [j for j, cell in enumerate(first) if is_word(cell)]
    numbers = [j for j, cell in enumerate(first) if is_number(cell)]
    over_numbers = [j for j in words if 2 * sum(map(is_number, below[j][:30])) > len(below[j][:30])]
    if not numbers:
        return bool(over_numbers) or (bool(words) and _are_new(place, first, below, words))
    if not rest:
        return False
    cells = [first[j] for j in numbers]
    is_count = cells == list(map(str, range(len(cells)))) and len(cells) > 1  # as pandas writes
    if is_count and any("." in cell or "," in cell for cell in rest[0]):
        return True
    is_ordered = _is_ordered(cells)
    if len(over_numbers) >= len(numbers):
        return True
    if over_numbers and is_ordered and not any(numbers[0] < j < numbers[-1] for j in words):
        if not all(map(_is_year, cells)):  # as in "subject,1,2,3"
            _warn(place, are_names=True)
        return True
    if over_numbers:
        raise ValueError(
            f'{place}: "{first[over_numbers[0]]}" is either a column name or a bad number. Say '
            "--header if the line holds names, or else correct it."
        )
    if is_ordered and all(map(_is_year, cells)):
        return 2 * sum(_is_year(below[j][0]) for j in numbers) < len(numbers)
    others = [cell for j in numbers for cell in below[j]]
    if all(map(_is_year, cells)) and not any(map(_is_year, others)) and int(min(cells)) >= 1900:
        if all(map(str.isdigit, others)):
            _warn(place, are_names=True)
        return True
    return _are_numbers_names(place, first, below, numbers)


def _are_new(place: str, first: list[str], below: list[list[str]], words: list[int]) -> bool:
    """Return whether the words above categorical columns are names, and not more categories."""
    again = sum(first[j] in below[j] for j in words)
    are_names = 2 * again < len(words) and not (again and len(set(first)) < len(first))
    if again and (are_names or again < len(words)):
        _warn(place, are_names)
    return are_names


def _are_numbers_names(
    place: str, first: list[str], below: list[list[str]], numbers: list[int]
) -> bool:
    """Return whether a first row of numbers is a header.

    Times, doses and wavelengths come in order, and are written unlike the cells below them.
    """
    if len(below[0]) < 3:
        return False

    def is_odd(j: int) -> bool:
        """Return whether a column's first cell is formatted unlike the cells below it."""
        shapes = Counter(filter(None, map(_shape, below[j])))
        is_alike = 3 * max(shapes.values(), default=0) > 2 * shapes.total()
        return is_alike and _shape(first[j]) not in shapes

    labels = [j for j in range(len(first)) if j not in numbers and all(map(is_word, below[j]))]
    odd_label, odd_numbers = any(map(is_odd, labels)), 2 * sum(map(is_odd, numbers)) > len(numbers)
    others = [[below[j][i] for j in numbers] for i in range(min(len(below[numbers[-1]]), 20))]
    is_ordered = _is_ordered([first[j] for j in numbers])
    is_rare = is_ordered and len(numbers) >= _SURELY_ORDERED and not any(map(_is_ordered, others))
    are_names = is_rare or odd_label + odd_numbers + is_ordered >= 2
    if are_names or odd_label or odd_numbers:
        _warn(place, are_names)
    return are_names


def _warn(place: str, are_names: bool) -> None:
    """Warn of a guess about the header, and name the flag that overrides it."""
    taken, flag = ("names", "--no-header") if are_names else ("a row", "--header")
    warnings.warn(
        f"{place} was taken for {taken}. If that is wrong, say {flag}"
        f"{'; --header confirms it' * are_names}.",
        stacklevel=7,
    )


def _shape(cell: str) -> str:
    """Return a cell's pattern: a number's count of decimals, or a word's letters and digits."""
    if is_number(cell):
        return f"{len(match[1]) if (match := re.search(r'[.,]([0-9]+)$', cell)) else 0} decimals"
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", cell)) if is_word(cell) else ""


def _is_ordered(cells: list[str]) -> bool:
    """Return whether cells are numbers that strictly rise, or at least four that strictly fall."""
    try:
        steps = [b - a for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells)]
    except ValueError:
        return False
    return bool(steps) and (min(steps) > 0 or (len(steps) > 2 and max(steps) < 0))


def _is_year(cell: str) -> bool:
    """Return whether a cell is a whole number that could be a year."""
    return cell.isascii() and cell.isdigit() and 1000 <= int(cell) <= 2200
