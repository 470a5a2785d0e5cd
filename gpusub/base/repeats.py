"""Detection of duplicate rows, which count once unless chance can explain them."""

import numpy as np
import pandas as pd

from gpusub.backends.types import Bools, Floats, Ints

_BY_CHANCE = 0.01  # copies of a row that independent columns are expected to give
_FEW_KINDS = 20  # With fewer different rows than this, their repeats are all that a table says.


def kinds(rows: np.ndarray) -> Ints:
    """Return a number for each row that equal rows share, in order of first appearance."""
    raw = np.ascontiguousarray(rows).view(np.uint8).reshape(len(rows), -1)
    words = np.pad(raw, [(0, 0), (0, -raw.shape[1] % 8)]).view(np.uint64)
    words ^= words >> np.uint64(31)  # A product carries low bits upward only.
    odd = np.random.default_rng(0).integers(2**63, size=words.shape[1], dtype=np.uint64) * 2 + 1
    return pd.factorize(words @ odd)[0]


def _canonical(values: Floats) -> Floats:
    """Return values with one form of zero and of NaN, so that equal values have equal bytes."""
    return np.where(np.isnan(values), np.nan, values + 0)


def different_rows(values: Floats) -> Floats:
    """Return the distinct rows, in order of first appearance."""
    return values[np.unique(kinds(_canonical(values)), return_index=True)[1]]


def entered_once(values: Floats) -> Ints:
    """Return the positions of one copy of a table that was concatenated with itself."""
    kind = kinds(_canonical(values))
    copies = np.bincount(kind)
    return np.flatnonzero(_copy_numbers(kind) < (copies // _times_entered(copies))[kind])


def _copy_numbers(kind: Ints) -> Ints:
    return np.asarray(pd.Series(kind).groupby(kind).cumcount())


def _times_entered(copies: Ints) -> int:
    """Return how many copies of a table there are: the GCD of its distinct rows' counts."""
    return int(np.gcd.reduce(copies)) if len(copies) >= _FEW_KINDS else 1


def counted_once(values: Floats) -> Bools:
    """Return a mask of a sample's rows that drops the duplicates which chance cannot explain."""
    return counted(values, different_rows(values), len(values))


def counted(values: Floats, different: Floats, n_rows: int) -> Bools:
    """Return a mask of some rows that drops the duplicates which chance cannot explain.

    The rows are part of a sample of ``n_rows``, whose other rows occur once. ``different`` holds
    distinct rows of the table, from which the chance of a tie in each column is estimated.
    """
    kind = kinds(_canonical(values))
    copies = np.bincount(kind)
    copy_number = _copy_numbers(kind)
    repeated = np.flatnonzero(copies > 1)
    if len(repeated) == 0:
        return np.ones(len(values), dtype=bool)
    log_expected = np.full(len(repeated), np.log(n_rows))
    for own, column in zip(values[copy_number == 0][repeated].T, different.T, strict=True):
        ordered = np.sort(column)
        ties = ordered.searchsorted(own, "right") - ordered.searchsorted(own)
        log_expected += np.log(np.maximum(ties, 1) / len(ordered))
    times = _times_entered(copies) if len(values) == n_rows else 1
    allowed = copies // times
    allowed[repeated[log_expected < np.log(_BY_CHANCE * times)]] = 1
    return copy_number < allowed[kind]
