"""Repeated rows are one piece of evidence, unless chance could have repeated them."""

import numpy as np
import pandas as pd

from gpusub.backends.types import Bools, Floats, Ints

_BY_CHANCE = 0.01  # copies of a row that independent columns are expected to give
_FEW_KINDS = 20  # With fewer different rows than this, their repeats are all that a table says.


def kinds(rows: np.ndarray) -> Ints:
    """For each row a number, which equal rows share; numbered in order of appearance."""
    raw = np.ascontiguousarray(rows).view(np.uint8).reshape(len(rows), -1)
    words = np.pad(raw, [(0, 0), (0, -raw.shape[1] % 8)]).view(np.uint64)
    words ^= words >> np.uint64(31)  # A product carries low bits upward only.
    odd = np.random.default_rng(0).integers(2**63, size=words.shape[1], dtype=np.uint64) * 2 + 1
    return pd.factorize(words @ odd)[0]


def _canonical(values: Floats) -> Floats:
    """Values whose bytes are equal if they are: one zero and one NaN."""
    return np.where(np.isnan(values), np.nan, values + 0)


def different_rows(values: Floats) -> Floats:
    """Each row once."""
    return values[np.unique(kinds(_canonical(values)), return_index=True)[1]]


def entered_once(values: Floats) -> Ints:
    """Return the rows of a table that was entered several times over, as if entered once."""
    kind = kinds(_canonical(values))
    copies = np.bincount(kind)
    return np.flatnonzero(_copy_numbers(kind) < (copies // _times_entered(copies))[kind])


def _copy_numbers(kind: Ints) -> Ints:
    return np.asarray(pd.Series(kind).groupby(kind).cumcount())


def _times_entered(copies: Ints) -> int:
    """Return how often a table was entered: the factor that all its rows' counts share."""
    return int(np.gcd.reduce(copies)) if len(copies) >= _FEW_KINDS else 1


def counted_once(values: Floats) -> Bools:
    """Which of a sample's rows count."""
    return counted(values, different_rows(values), len(values))


def counted(values: Floats, different: Floats, n_rows: int) -> Bools:
    """Which of some rows count, in a sample of ``n_rows`` whose other rows occur once.

    ``different`` has some of the table's rows, each once, and tells how often columns tie.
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
