"""The searching phase: large pure clusters (Algorithms 1 and 2)."""

from collections import deque
from collections.abc import Callable

import numpy as np

from gpusub.backends.types import Ints
from gpusub.rocat.paper.model import Model


def search(model: Model, on_step: Callable[[int], object]) -> None:
    """Add each searched matrix's best pure cluster, and split the matrix around it (Figure 2b)."""
    queue = deque([(model.all_rows, np.arange(model.coding.n_columns))])
    while queue:
        rows, dims = queue.popleft()
        best = best_pure(model, rows, dims) if len(rows) > 1 and len(dims) > 1 else None
        if best is not None and model.replace([], [best]):
            queue.append((np.setdiff1d(rows, best[0], assume_unique=True), dims))
            queue.append((rows, np.setdiff1d(dims, best[1], assume_unique=True)))
        on_step(1)


def best_pure(model: Model, rows: Ints, dims: Ints) -> tuple[Ints, Ints] | None:
    """Return the best pure cluster of a submatrix, found greedily (Algorithm 2).

    Each step fixes the column of least entropy to its commonest value, and the step with the
    shortest description is kept.
    """
    coding, tallies = model.coding, model.tallies
    barred = np.where(np.isin(np.arange(coding.n_columns), dims), 0, np.inf)
    counts, steps, uncovered, taken = tallies.count(rows), [], [], []
    while len(rows) > 1 and barred.min() == 0:
        totals = counts.sum(axis=0)
        j = int((coding.entropies(totals).round(6) + barred).argmin())
        value = coding.starts[j] + totals[coding.column_of == j].argmax()
        if totals[value] < len(rows):
            rows = tallies.having(rows, j, int(value))
            counts = tallies.count(rows)
        barred[j] = np.inf
        taken.append(j)
        steps.append(rows)
        uncovered.append(counts[0])

    inside = np.zeros((len(taken), coding.n_columns), dtype=bool)
    inside[:, taken] = np.tri(len(taken), dtype=bool)
    sizes = np.array([len(each) for each in steps])
    outside = model.outside - np.array(uncovered) * inside[:, coding.column_of]
    lengths = coding.columns(outside).sum(axis=1)
    lengths += inside @ coding.n_categories * coding.log[sizes] / 2  # A pure column has no entropy.
    best = int((lengths + coding.assignments(sizes, np.arange(1, len(taken) + 1))).argmin())
    return steps[best], np.flatnonzero(inside[best])
