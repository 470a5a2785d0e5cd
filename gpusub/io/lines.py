"""A vectorised index of a text's lines, which tracks those that begin a table's rows."""

import csv
import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Bools, Ints
from gpusub.io.source import Text

MAX_LINE = 4 << 20
_NEWLINE = ord("\n")


class Lines:
    """The lines of UTF-8 text that ends with a newline, counted from 0 (from 1 in messages)."""

    def __init__(self, name: str, data: Text) -> None:
        self.name, self.data, self.bytes = name, data, np.frombuffer(data, np.uint8)
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            parts = pool.map(self._scan, blocks(len(data), 1, 1 << 20))
            newlines, after, before = map(np.concatenate, zip(*parts, strict=True))
        self.starts, self.firsts = np.append(0, newlines + 1), np.append(self.bytes[0], after[:-1])
        self.lengths = np.diff(self.starts) - 1
        self.lengths -= (self.lengths > 0) & (before == ord("\r"))
        self.has_padded_quotes = False  # as in: 1, "a"
        if self.lengths.max() > MAX_LINE:
            raise ValueError(f"{name} has a line of over {MAX_LINE:,} characters. Is it a table?")
        self.is_row: Bools = self.lengths > 0  # so far as is known
        self.reasons: dict[int, str] = {}  # for lines that are left out, from 1
        self.ends: dict[int, int] = {}  # the last line of each row that has several

    def __len__(self) -> int:
        return len(self.lengths)

    def text(self, line: int) -> str:
        """Return a line's text, with any lines that continue its quoted cell."""
        last = self.ends.get(line, line)
        return self.data[self.starts[line] : self.starts[last] + self.lengths[last]].decode()

    def cells(self, line: int, separator: str) -> list[str]:
        """Return the cells of the row that begins at a line."""
        return split(self.text(line), separator)

    def rows(self) -> Ints:
        """Return the numbers of the lines that begin a row."""
        return np.flatnonzero(self.is_row)

    def having(self, first: str, last: str = "") -> list[int]:
        """Return the rows whose first character is in ``first``, and last in any ``last``."""
        lines = np.flatnonzero(self.is_row & _table(first).take(self.firsts))
        if last:
            lines = lines[_table(last)[self.bytes[self.starts[lines] + self.lengths[lines] - 1]]]
        return list(lines.tolist())

    def drop(self, lines: Iterable[int], reason: str | None = None) -> None:
        """Overwrite some rows with empty lines, recording a reason for the warning if given."""
        for line in lines:
            if self.is_row[line] and reason is not None:
                self.reasons[int(line) + 1] = reason
            self.is_row[line] = False
            self.bytes[self.starts[line] : self.starts[self.ends.get(line, line) + 1]] = _NEWLINE

    def join_quoted(self, separator: str, *, carefully: bool) -> None:
        """Find the quoted cells that span lines, and refuse a quote that was left open by mistake.

        Unless ``carefully``, a line with an even number of quotes is taken to close them all.
        """
        if (end := self.data.rfind(b'"', 0) + 1) == 0:
            return
        # No possessive quantifier: some releases of Python 3.11 get those wrong.
        mark, inner = re.escape(separator), '[^"]*(?:""[^"]*)*'
        cell = f'(?: *"{inner}"(?!")[^{mark}]*|(?! *")[^{mark}]*)'
        opens = re.compile(f'(?:{cell}{mark})* *"{inner}')
        closes = re.compile(f'{inner}"(?!")(.*)')
        counts = np.zeros(len(self), np.int64)
        for part in blocks(end, 1, 1 << 22):
            places = np.flatnonzero(self.bytes[part] == ord('"')) + part.start
            padded = places[self.bytes[places - 1] == ord(" ")]
            self.has_padded_quotes |= ord(separator) in self.bytes[padded - 2]
            if len(at := self.starts.searchsorted(places, "right") - 1):
                counts[at[0] : at[-1] + 1] += np.bincount(at - at[0])
        for first in np.flatnonzero(counts if carefully else counts % 2).tolist():
            if (
                not self.is_row[first]
                or first in self.ends
                or not opens.fullmatch(self.text(first))
            ):
                continue
            for last in range(first + 1, len(self)):
                if counts[last] and (rest := closes.fullmatch(self.text(last))):
                    if rest[1].strip(" ")[:1] not in ("", separator):
                        raise self._open_quote(first)
                    if not opens.fullmatch(rest[1]):
                        break
            else:
                raise self._open_quote(first)
            self.ends[first], self.is_row[first + 1 : last + 1] = last, False
            self.reasons |= dict.fromkeys(range(first + 2, last + 2), "the rest of a cell above")

    def _open_quote(self, line: int) -> ValueError:
        """Return the error for a quote that is never properly closed."""
        return ValueError(
            f"{self.name}, line {line + 1}: a quote opens a cell that would swallow the rows "
            'below. Close it, or write the cell as "3"" pipe".'
        )

    def _scan(self, part: slice) -> tuple[Ints, Ints, Ints]:
        """Return the positions of the newlines in a part, and the bytes after and before each."""
        at = np.flatnonzero(self.bytes[part] == _NEWLINE) + part.start
        return at, self.bytes.take(at + 1, mode="clip"), self.bytes.take(at - 1, mode="clip")


def split(text: str, separator: str) -> list[str]:
    """Split one row into its cells, removing their quotes."""
    if separator == " ":
        return [cell.strip('"') for cell in split_at_blanks(text)]
    if '"' not in text:
        return text.split(separator)
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a cell past the module's limit
        return text.split(separator)


def split_at_blanks(text: str) -> list[str]:
    """Split one row at whitespace, keeping the quotes of its cells."""
    return re.findall(r'"(?:[^"]|"")*"|\S+', text) if '"' in text else text.split()


def _table(characters: str) -> Bools:
    """Return a lookup table over byte values that is True for the given characters."""
    return np.isin(np.arange(256), list(characters.encode()))
