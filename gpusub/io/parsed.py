"""The result type of every reader, and the messages that readers share."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpusub.backends.types import Ints

_LISTED = 6


class Parsed(NamedTuple):
    """A file's table, with each row's line and each cell's original text."""

    frame: pd.DataFrame
    # Some columns as they are written, in consecutive parts. It may know more than `frame` has.
    spelled: Callable[[Sequence[str]], Iterable[pa.Table]]
    lines: Ints | None = None  # each row's, in a format that has lines
    problems: Mapping[str, str] = {}  # why a column of mostly numbers was left as text
    keys: Sequence[str] = ()  # an index that was saved with the table
    aside: Mapping[
        str, str
    ] = {}  # numbers that a command leaves out unless asked, and what they are
    is_cloud: bool = False  # Then its columns x, y and z are points in space.
    copied_as: str | None = None  # the kind of file, if --annotate can write it
    is_partial: bool = False  # Only the wanted columns were read.

    @classmethod
    def of(cls, frame: pd.DataFrame, **more: Any) -> "Parsed":
        """Wrap a DataFrame from a binary format, whose cells have no original text."""

        def spelled(names: Sequence[str]) -> list[pa.Table]:
            """Return some columns formatted as text."""
            columns = (frame[j] if j in frame else frame.index.to_series() for j in names)
            cells = [
                pa.array(each.to_numpy().astype(str), mask=each.isna().to_numpy())
                for each in columns
            ]
            return [pa.table(cells, list(names))]

        return cls(frame, spelled, **more)


def lacks_column(name: str, column: str, columns: Sequence[str]) -> str:
    """Return the message for a column that a file lacks, with the closest names that it has."""
    like = get_close_matches(column, columns, n=3) or columns[:12]
    return f'{name} has no column "{column}". It has: {", ".join(like)}.'


def warn_of_lines(name: str, lines: Ints, reasons: Mapping[int, str]) -> None:
    """Warn of the lines that were left out, including blank lines between rows."""
    kinds: dict[str, list[int]] = {}
    for line, reason in sorted(reasons.items()):
        kinds.setdefault(reason, []).append(line)
    if has_gaps := lines[-1] - lines[0] >= len(lines):
        between = np.ones(lines[-1] + 1, dtype=bool)
        between[: lines[0]] = between[lines] = False
        between[[line for line in reasons if line < len(between)]] = False
        kinds["blank"] = np.flatnonzero(between).tolist()
    if listed := "; ".join(f"{_listed(own)} ({kind})" for kind, own in kinds.items() if own):
        advice = (
            " Such lines get no label, so do not match labels to lines by counting: rows.csv, "
            "which --out writes, has each row's line."
        )
        warnings.warn(f"{name}: left out {listed}.{advice * bool(has_gaps)}", stacklevel=4)


def _listed(lines: list[int]) -> str:
    """Format line numbers as ranges, such as "lines 2 to 4, 9"."""
    numbers = np.array(lines)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1)[:_LISTED] + 1)
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_LISTED]]
    more = f" and {len(runs[-1]):,} more" * (len(runs) > _LISTED)
    return f"line{'s' * (len(lines) > 1)} {', '.join(words)}{more}"
