"""The fits by which the work for a GPU is judged."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.tables.planted import boxes, flats
from benchmarks.workloads.rare_groups import MODEL, rare_table
from gpusub import CASH, ROCAT, SEPC, SUBCLU
from gpusub.datasets import make_cash, make_rocat, make_sepc, make_subclu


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


# A model; its table by the number of rows, alone or with its classes; and that number in full and
# in a quick run.
JOBS: dict[str, tuple[Any, Callable[[int], Any], int, int]] = {
    "SEPC, rare groups": (MODEL, rare_table, 1_000_000, 2000),
    "SEPC, 100 clusters": (SEPC(random_state=0), many_boxes, 1_000_000, 2000),
    "SEPC, refine=False": (
        SEPC(width=10, min_dims=20, refine=False, random_state=0),
        lambda n: make_sepc(n, sigma=2.0, random_state=0)[:2],
        1_000_000,
        300,
    ),
    "CASH, many small planes": (
        CASH(connected=True, min_size=100, random_state=0),
        village,
        2_000_000,
        1500,
    ),
    "CASH, 30 planes": (CASH(random_state=0), lambda n: flats(n, 30, 2, 0)[0], 5_000_000, 600),
    "CASH, refine=False": (
        CASH(refine=False, random_state=0),
        lambda n: make_cash(n, 3, dimensions=[1, 2, 2], random_state=0)[0],
        200_000,
        200,
    ),
    "ROCAT": (ROCAT(random_state=0), lambda n: make_rocat(n, random_state=0)[0], 100_000, 500),
    "SUBCLU": (SUBCLU(), lambda n: make_subclu(n, 10, random_state=0)[0], 100_000, 200),
}


def job(name: str, n_rows: int) -> tuple[Any, np.ndarray, np.ndarray | None]:
    """A model, its table in float32, and the classes if KMeans could be asked for them."""
    model, table, *_ = JOBS[name]
    X, y = made if isinstance(made := table(n_rows), tuple) else (made, None)
    return model, X.astype(np.float32), y
