"""The fits by which the work for a GPU is judged."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.tables.planted import boxes, flats
from benchmarks.workloads.rare_boxes import QUICK, rare_boxes
from benchmarks.workloads.rare_groups import MODEL, rare_table
from gpusub import CASH, ROCAT, SEPC, SUBCLU
from gpusub.datasets import make_cash, make_rocat, make_subclu


def many_boxes(n_rows: int) -> np.ndarray:
    """100 clusters, if there are rows enough, in 8 of 50 columns; and a tenth of noise."""
    count = int(np.clip(n_rows // 2000, 1, 100))
    return boxes([9 * n_rows // (10 * count)] * count, n_rows // 10, 50, 8, 0)[0]


def village(n_rows: int) -> np.ndarray:
    """Gabled roofs of about 500 points each, on a grid."""
    rng, side = np.random.default_rng(0), round((n_rows / 500) ** 0.5)
    houses, spots = rng.integers(side, size=(n_rows, 2)), rng.uniform(-4, 4, (n_rows, 2))
    heights = rng.uniform(0, 9, (side, side))[*houses.T] - 0.7 * np.abs(spots[:, 0])
    X = np.c_[12 * houses + spots, heights] + rng.normal(0, 0.02, (n_rows, 3))
    return X[np.lexsort(houses.T)]


def _small_alpha(quick: bool) -> tuple[Any, np.ndarray, np.ndarray]:
    """Five clusters of 1% of the rows, each in 30 of 200 columns: 10⁸ trials a round."""
    (n, d, k, alpha), rng = (
        (400, 20, 8, 0.15) if quick else (200_000, 200, 30, 0.01),
        np.random.default_rng(0),
    )
    X, y = rng.uniform(0, 100, (n, d)), rng.permutation(np.arange(n) // round(alpha * n))
    y[y >= 5] = -1
    for number in range(5):
        cells = np.ix_(y == number, rng.permutation(d)[:k])
        X[cells] = rng.normal(rng.uniform(10, 90, k), 1.5, X[cells].shape)
    return SEPC(width=10, alpha=alpha, min_dims=2 * k // 3, refine=False, random_state=0), X, y


def _hyperplanes(quick: bool) -> tuple[Any, np.ndarray, np.ndarray]:
    """Two hyperplanes of 10% of the rows in five columns, and the proof that no third has 8.5%."""
    n, d, noise = (400, 3, 0.3) if quick else (1_000_000, 5, 0.8)
    X, y, _ = make_cash(n, d, dimensions=[d - 1] * 2, noise=noise, random_state=0)
    least = round(0.425 * (1 - noise) * n)
    return CASH(min_size=least, tolerance=0.003, refine=False, random_state=0), X, y


# Jobs that are hard by nature. Each gives a model, its table and its classes, in full or quick.
JOBS: dict[str, Callable[[bool], tuple[Any, np.ndarray, np.ndarray]]] = {
    "SEPC, small alpha": _small_alpha,
    "CASH, complete search": _hyperplanes,
    # Each of 31,125 pairs of columns is counted on every row.
    "SEPC, rare boxes": lambda quick: rare_boxes(QUICK if quick else (1_000_000, 250, 1000, 5), 0),
}
# Default fits of large tables: a model, its table by the number of rows, and that number in full
# and in a quick run.
DEFAULT_FITS: dict[str, tuple[Any, Callable[[int], np.ndarray], int, int]] = {
    "SEPC, rare groups": (MODEL, lambda n: rare_table(n)[0], 1_000_000, 2000),
    "SEPC, 100 clusters": (SEPC(random_state=0), many_boxes, 1_000_000, 2000),
    "CASH, many small planes": (
        CASH(connected=True, min_size=100, random_state=0),
        village,
        2_000_000,
        1500,
    ),
    "CASH, 30 planes": (CASH(random_state=0), lambda n: flats(n, 30, 2, 0)[0], 5_000_000, 600),
    "ROCAT": (ROCAT(random_state=0), lambda n: make_rocat(n, random_state=0)[0], 100_000, 500),
    "SUBCLU": (SUBCLU(), lambda n: make_subclu(n, 10, random_state=0)[0], 100_000, 200),
}


def job(name: str, quick: bool) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return a hard job's model, its table in float32, and its classes."""
    model, X, y = JOBS[name](quick)
    return model, X.astype(np.float32), y


def default_fit(name: str, n_rows: int) -> tuple[Any, np.ndarray]:
    """Return a default fit's model, and its table in float32."""
    model, table, *_ = DEFAULT_FITS[name]
    return model, table(n_rows).astype(np.float32)
