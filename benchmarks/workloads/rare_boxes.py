"""Three boxes of 0.1% to 0.2% of the rows, each narrow in 4 or 5 of many columns."""

import numpy as np

from benchmarks.harness.bench import Bench
from benchmarks.tables.planted import NOISE, Draw, boxes, cloud
from benchmarks.tables.public import f1_scores
from gpusub import SEPC

# The rows and columns of the table, and those of each box.
SHAPES = [(500_000, 50, 500, 5), (200_000, 150, 400, 5), (300_000, 40, 450, 4)]
QUICK = (3000, 8, 25, 4)
_BACKGROUNDS = {"uniform": NOISE["uniform"], "correlated": cloud(3, 0.7)}


def rare_boxes(
    shape: tuple[int, int, int, int], seed: int, background: Draw = NOISE["uniform"]
) -> tuple[SEPC, np.ndarray, np.ndarray]:
    """Return a model that seeks four fifths of a box's rows, its table and its classes."""
    n, d, size, k = shape
    X, truth = boxes([size] * 3, n - 3 * size, d, k, seed, spread=0.01, background=background)
    y = np.full(n, -1)
    for number, (rows, _) in enumerate(truth):
        y[rows] = number
    return SEPC(min_size=4 * size // 5, random_state=seed), X.astype(np.float32), y


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for name, background in _BACKGROUNDS.items():
        scores, false = [], []
        for shape in bench.size(SHAPES, [QUICK]):
            for seed in range(bench.size(5, 1)):
                model, X, y = rare_boxes(shape, seed, background)
                scores += f1_scores(y, [c.rows for c in bench.fit(model, X).clusters_])
            false.append(sum(c.distinct for c in bench.fit(model, X[y < 0]).clusters_))
        bench.report(f"among {name} columns: F1", np.mean(scores), at_least=0.85)
        bench.report(f"{name} columns alone: distinct clusters", sum(false), at_most=0)
