"""Binomial bounds that tell from a sample which trials can still win a round."""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import beta, binom

from gpusub.backends.types import Ints

UNREACHABLE = 1 << 62


class Floor(NamedTuple):
    """The least number of rows that a box needs to stay in a round, for each number of columns.

    Each bound fails with probability ``chance`` at most. Drawing without replacement only makes
    a count's tails lighter than the binomial's (Hoeffding 1956).
    """

    rows: Ints
    beta: float
    chance: float
    n_trials: int
    sample_size: int
    rises: bool  # whether only the best box matters

    def in_sample(self, n_seen: int, n_rows: int) -> Ints:
        """Return a lower confidence bound on the rows in a sample of a box that meets the floor."""
        if n_seen == n_rows:
            return self.rows
        lowest = binom.ppf(self.chance, n_seen, (self.rows / n_rows).clip(max=1))
        return np.where(self.rows <= n_rows, lowest.astype(np.int64), UNREACHABLE)

    def raised(self, n_dims: Ints, counts: Ints, n_seen: int, n_rows: int) -> "Floor":
        """Return the floor raised to a lower confidence bound on the best of some boxes' scores."""
        if not self.rises:
            return self
        sizes, s = np.zeros(len(self.rows)), self.sample_size
        np.maximum.at(sizes, n_dims, counts)
        if n_seen < n_rows:
            # A box holds its own set for certain, and it was picked among all trials.
            share = beta.ppf(self.chance / self.n_trials, sizes - s, n_seen - sizes + 1)
            sizes = np.nan_to_num(share) * (n_rows - s)
        sure = np.flatnonzero(sizes >= self.rows).tolist()
        matches = [rows_to_match(sizes[k], k, self.beta, len(sizes) - 1) for k in sure]
        return self._replace(rows=np.max([self.rows, *matches], axis=0))


def rows_to_match(size: float, n_dims: int, beta: float, n_columns: int) -> Ints:
    """Return, for each number of columns, the rows needed to score as well as a given box."""
    log_rows = math.log(size) + (np.arange(n_columns + 1) - n_dims) * math.log(beta)
    return np.ceil(np.exp(np.minimum(log_rows, 40)) * (1 - 1e-9)).astype(np.int64)


def size_floor(min_size: int, min_dims: int, n_columns: int) -> Ints:
    """Return the floor that requires at least ``min_size`` rows and ``min_dims`` columns."""
    return np.where(np.arange(n_columns + 1) >= min_dims, max(min_size, 1), UNREACHABLE)
