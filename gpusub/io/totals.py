"""Detection of the rows of a table that are totals or other summaries of its other rows."""

from itertools import pairwise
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


def summary_rows(frame: pd.DataFrame) -> tuple[list[int], list[int]]:
    """Return the positions of the summary rows at the end, and of the subtotals.

    A label such as "Total" is not enough: the row's numbers must agree with the other rows.
    """
    numbers = [own.to_numpy() for _, own in frame.items() if own.dtype.kind in "if"]
    texts = [own for _, own in frame.items() if pd.api.types.is_string_dtype(own.dtype)]
    n = len(frame)
    if not numbers or n <= _FEWEST_ROWS:
        return [], []
    named = np.zeros(n, dtype=bool)
    for own in texts[:_LABEL_COLUMNS]:
        named |= own.str.contains(SUMMARY, na=False).to_numpy(bool)
    if named.sum() > min(n / 2, 1000):  # Then it is a category.
        named[:] = False
    marked, others = np.flatnonzero(named).tolist(), np.flatnonzero(~named)
    subtotals = [
        row
        for before, row in pairwise([-1, *marked])
        if _is_total(_matches(numbers, row, slice(before + 1, row)))
    ]
    last = {row: _matches(numbers, row, others) for row in marked if row > others[-1]}
    # A least or middle value is often met by chance, so its row needs a sum or mean beside it.
    if any(_is_total(each) or _is_mean(each) for each in last.values()):
        totals = [
            row for row, each in last.items() if _is_total(each) or (each.mean(axis=0) > 0.5).any()
        ]
    elif _is_largest(numbers) and _is_plain_sum(_matches(numbers, n - 1, slice(n - 1)), n):
        totals = [n - 1]
    else:
        totals = []
    return totals, [row for row in subtotals if row not in totals]


def _is_total(matches: Bools) -> bool:
    """Return whether a row holds the sum in at least a third of the columns."""
    return bool(matches[:, 0].mean() >= 1 / 3)  # Columns of rates and years are not summed.


def _is_mean(matches: Bools) -> bool:
    """Return whether a row holds the mean in every column, of at least two."""
    return bool(len(matches) > 1 and matches[:, 1].all())


def _is_plain_sum(matches: Bools, n_rows: int) -> bool:
    """Return whether an unlabelled row holds the sum in all columns, or all but one."""
    hits = matches[:, 0]
    return bool(hits.sum() >= max(2, len(hits) - 1) or (hits.all() and n_rows > 20))


def _is_largest(numbers: list[Floats]) -> bool:
    """Return whether the last row exceeds those just above it in most columns, as a total would."""
    sizes = np.array([[abs(own[-1]), np.fmax.reduce(np.abs(own[-9:-1]))] for own in numbers[:50]])
    return bool(np.mean(sizes[:, 0] > sizes[:, 1]) >= 0.5)


def _matches(numbers: list[Floats], row: int, rows: Ints | slice) -> Bools:
    """Return for each column whether ``row`` equals the sum, and each statistic, of ``rows``."""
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
        # A row of small counts is often the sum of the others by chance.
        verdicts.append([is_sum and np.count_nonzero(values) > 1 + (stated < 10), *near])
    return np.array(verdicts or [[False] * (len(_STATISTICS) + 2)])


def _step(values: Floats) -> float:
    """Return the value of the last decimal place that some numbers use, such as 0.01."""
    for decimals in range(10):
        if np.array_equal(values.round(decimals), values):
            return 10.0**-decimals
    return 0.0
