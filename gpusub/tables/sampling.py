"""Samples of rows, chosen on the host so that every back end sees the same ones."""

import numpy as np

from gpusub.backends.types import Ints


def draw_ranks(n_rows: int, limit: int, rng: np.random.Generator) -> Ints:
    """At most ``limit`` of ``range(n_rows)``, at random, in order."""
    if n_rows <= limit:
        return np.arange(n_rows)
    return np.sort(rng.choice(n_rows, limit, replace=False, shuffle=False))


def at_most(rows: Ints, limit: int, rng: np.random.Generator) -> Ints:
    """``rows`` if there are no more than ``limit``, else that many of them, in order."""
    return rows if len(rows) <= limit else rows[draw_ranks(len(rows), limit, rng)]


def even_ranks(n_rows: int, limit: int) -> Ints:
    """At most ``limit`` of ``range(n_rows)``, evenly spread."""
    return np.arange(min(n_rows, limit)) * n_rows // min(max(n_rows, 1), limit)
