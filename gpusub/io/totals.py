"""Rows that sum up other rows."""

from typing import Any

import numpy as np
import pandas as pd

from gpusub.backends.types import Bools, Floats, Ints

_TOTAL = r"(?:grand |sub-?)?totals?|totale?|totaal|sum|summe|somme|suma|gesamt(?:summe)?|insgesamt"
_OTHER = r"average|avg|mean|median|mittelwert|moyenne|min(?:imum)?|max(?:imum)?|std|sd|stdev|count"
SUMMARY = rf"(?i)^\W*(?:{_TOTAL}|{_OTHER}|all|overall)\b|^.* (?:sub)?total$"
_STATISTICS: tuple[Any, ...] = (np.mean, np.median, np.min, np.max, np.std, len)
_LABEL_COLUMNS = 3
_FEWEST_ROWS = 3


def summary_rows(frame: pd.DataFrame) -> Ints:
    """Their positions. A name such as "Total" is not enough, since a firm may have it."""
    numbers = [own.to_numpy() for _, own in frame.items() if own.dtype.kind in "if"]
    texts = [own for _, own in frame.items() if pd.api.types.is_string_dtype(own.dtype)]
    n = len(frame)
    if not numbers or n <= _FEWEST_ROWS:
        return np.empty(0, np.int64)
    named = np.zeros(n, dtype=bool)
    for own in texts[:_LABEL_COLUMNS]:
        named |= own.str.contains(SUMMARY, na=False).to_numpy(bool)
    if named.sum() > min(n / 3, 1000):  # Then it is a category.
        named[:] = False
    found, start = [], 0
    for row in np.flatnonzero(named).tolist():
        groups = [np.arange(start, row), np.flatnonzero(~named)]
        if any(_sums_up(numbers, row, rows, is_named=True) for rows in groups if len(rows) > 1) or (
            named[row:].all() and _is_bare(numbers, row, ~named)
        ):
            found.append(row)
        start = row + 1
    if (
        not found
        and _is_largest(numbers)
        and _sums_up(numbers, n - 1, slice(n - 1), is_named=False)
    ):
        found.append(n - 1)
    return np.array(found, dtype=np.int64)


def _is_largest(numbers: list[Floats]) -> bool:
    """A quick way to tell that the last row is an ordinary one."""
    sizes = np.array([[abs(own[-1]), np.fmax.reduce(np.abs(own[-9:-1]))] for own in numbers[:50]])
    return bool(np.mean(sizes[:, 0] > sizes[:, 1]) >= 0.5)


def _is_bare(numbers: list[Floats], row: int, others: Bools) -> bool:
    """Whether most of its cells are empty, or beyond all the others."""
    usual = [np.fmax.reduce(np.abs(own[others])) >= abs(own[row]) for own in numbers]
    return bool(np.mean(usual) < 0.5)


def _sums_up(numbers: list[Floats], row: int, rows: Ints | slice, *, is_named: bool) -> bool:
    """Whether its cells are sums, or if it is named one other statistic, to within rounding."""
    verdicts = []
    for own in numbers:
        values, stated = own[rows].astype(np.float64), float(own[row])
        values = values[np.isfinite(values)]
        if not np.isfinite(stated) or len(values) < 2 or not values.any():
            continue
        step, spread = _step(np.append(values[:50], stated)), values.std(ddof=1)
        rounding = step * np.sqrt(len(values)) * (step < 1) + 1e-9 * abs(stated)
        is_sum = abs(values.sum() - stated) <= rounding
        others = [*(f(values) for f in _STATISTICS), spread]
        half_step = min(_step(np.array([stated])), spread / 10) / 2
        near = np.abs(np.array(others) - stated) <= half_step + 1e-9
        # An unnamed row of small counts is often the sum of the others by chance.
        verdicts.append([is_sum and (is_named or np.count_nonzero(values) > 2), *near])
    if not verdicts:
        return False
    if is_named:  # Columns of rates and years are not summed.
        hits = np.array(verdicts)
        return bool(hits.mean(axis=0).max() > 0.5 or hits[:, 0].mean() >= 1 / 3)
    hits = np.array(verdicts)[:, 0]
    return bool(hits.sum() >= max(2, len(hits) - 1) or (hits.all() and len(numbers[0]) > 20))


def _step(values: Floats) -> float:
    """The last decimal place that some numbers use."""
    for decimals in range(10):
        if np.array_equal(values.round(decimals), values):
            return 10.0**-decimals
    return 0.0
