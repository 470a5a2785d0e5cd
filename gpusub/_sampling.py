"""Seeded samples of rows, drawn on the host so that every back end sees the same ones."""

import numpy as np

from gpusub._types import Ints


def at_most(rows: Ints, limit: int, rng: np.random.Generator) -> Ints:
    """``rows`` if there are no more than ``limit``, else that many of them, in order."""
    if len(rows) <= limit:
        return rows
    return rows[np.sort(rng.choice(len(rows), limit, replace=False, shuffle=False))]
