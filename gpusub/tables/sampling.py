"""Samples of rows, chosen on the host so that every back end sees the same ones."""

import numpy as np

from gpusub.backends.types import Ints


def draw_ranks(n_rows: int, limit: int, rng: np.random.Generator) -> Ints:
    """Draw at most ``limit`` of ``range(n_rows)`` without replacement, and return them sorted."""
    if n_rows <= limit:
        return np.arange(n_rows)
    return np.sort(rng.choice(n_rows, limit, replace=False, shuffle=False))


def at_most(rows: Ints, limit: int, rng: np.random.Generator) -> Ints:
    """Return at most ``limit`` of ``rows``, drawn at random and kept in order."""
    return rows if len(rows) <= limit else rows[draw_ranks(len(rows), limit, rng)]


def even_ranks(n_rows: int, limit: int) -> Ints:
    """Return at most ``limit`` evenly spaced numbers of ``range(n_rows)``."""
    return np.arange(min(n_rows, limit)) * n_rows // min(max(n_rows, 1), limit)
