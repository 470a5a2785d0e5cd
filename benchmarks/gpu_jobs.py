"""The fits by which the work for a GPU is judged."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.planted import boxes, flats
from gpusub import CASH, ROCAT, SEPC, SUBCLU
from gpusub.datasets import make_rocat, make_subclu


def many_boxes(n_rows: int) -> np.ndarray:
    """100 clusters, if there are rows enough, in 8 of 50 columns; and a tenth of noise."""
    count = int(np.clip(n_rows // 2000, 1, 100))
    return boxes([9 * n_rows // (10 * count)] * count, n_rows // 10, 50, 8, 0)[0]


# A model, its table by the number of rows, and that number in full and in a quick run.
JOBS: dict[str, tuple[Any, Callable[[int], np.ndarray], int, int]] = {
    "SEPC, 100 clusters": (SEPC(random_state=0), many_boxes, 1_000_000, 2000),
    "CASH, 30 planes": (CASH(random_state=0), lambda n: flats(n, 30, 2, 0)[0], 5_000_000, 600),
    "ROCAT": (ROCAT(random_state=0), lambda n: make_rocat(n, random_state=0)[0], 100_000, 500),
    "SUBCLU": (SUBCLU(), lambda n: make_subclu(n, random_state=0)[0], 2000, 200),
}


def job(name: str, n_rows: int) -> tuple[Any, np.ndarray]:
    """A model, and its table in float32."""
    model, table, *_ = JOBS[name]
    return model, table(n_rows).astype(np.float32)
