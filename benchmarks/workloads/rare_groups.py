"""Three groups of 250 rows among 25 large ones that touch, in 1,000,000 × 20."""

from functools import partial

import numpy as np

from benchmarks.harness.bench import Bench, fit
from benchmarks.harness.class_scores import ami, f1_table
from benchmarks.harness.memory import peak_bytes
from benchmarks.tables.planted import touching_groups
from gpusub import SEPC

MODEL = SEPC(min_size=200, random_state=0)
# Between two centres, in standard deviations. The nearest of 25 is at about 0.7 of it.
_TARGETS = {6.0: None, 7.5: 0.8, 9.0: 0.8}


def rare_table(n_rows: int, seed: int = 0, distance: float = 7.5) -> tuple[np.ndarray, np.ndarray]:
    """The rare groups are the last three."""
    return touching_groups([(n_rows - 750) // 25] * 25 + [250] * 3, 20, seed, distance)


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    n = bench.size(1_000_000, 6000)
    for distance, target in _TARGETS.items():
        scores = []
        for seed in range(bench.size(5, 1)):
            X, y = rare_table(n, seed, distance)
            labels = fit(MODEL, X).labels_
            scores.append([f1_table(y, labels).max(axis=1)[-3:].mean(), ami(y, labels)])
        rare, whole = np.mean(scores, axis=0)
        figure = f"centres {distance:g} apart: F1 of the rare groups"
        bench.report(figure, rare, at_least=target, note=f"AMI of all rows {whole:.3f}")
    small, large = (
        bench.time_fit(f"{rows:,} rows", MODEL, rare_table(rows)[0], 3, portable=False)
        for rows in (max(n // 10, 1000), n)
    )
    bench.growth(small, large)
    X = rare_table(n)[0]
    share = peak_bytes(partial(fit, MODEL, X)) / X.nbytes
    bench.report("memory over the table's", share, "x", at_most=1, backend="cpu")
