"""What CASH's default loses without the cell kernel, its planted laws, and how its time grows."""

from functools import partial
from unittest import mock

import numpy as np

from benchmarks.harness.bench import Bench, fit
from benchmarks.tables.planted import exact_law, laws
from benchmarks.tables.public import f1_scores
from gpusub import CASH
from gpusub.datasets import make_cash

_HEAVY_NOISE = [(1, 3, 0.97), (3, 3, 0.9), (2, 4, 0.85)]  # hyperplanes, columns, share of noise
_FIRST_LAW = 1000  # The tables before this one shaped the defaults.


def _f1(X: np.ndarray, y: np.ndarray, seed: int) -> float:
    return np.mean(f1_scores(y, [c.rows for c in fit(CASH(random_state=seed), X).clusters_]))


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for k, d, noise in bench.size(_HEAVY_NOISE, _HEAVY_NOISE[:1]):
        scores = []
        for seed in range(bench.size(10, 1)):
            X, y, _ = make_cash(5000, d, dimensions=[d - 1] * k, noise=noise, random_state=seed)
            with mock.patch("gpusub.cash.flats.fit.from_cells", return_value=()):
                without = _f1(X, y, seed)
            scores.append([_f1(X, y, seed), without])
        name = f"{k} hyperplane(s) in {d} columns and {noise:.0%} noise: F1"
        with_cells, without = np.mean(scores, axis=0)
        bench.report(name, with_cells)
        bench.report(f"{name} without the cells", without, at_most=with_cells - 0.1)
    seeds = range(_FIRST_LAW, _FIRST_LAW + bench.size(100, 1))
    whole = [_f1(*exact_law(seed), seed) > 0.99 for seed in seeds]
    bench.report("planted exact laws found whole", 100 * np.mean(whole), "%", at_least=95)
    k, d = bench.size((5, 20), (1, 4))
    pairs = {
        "n_clusters": [
            (CASH(n_clusters=count), make_cash(10_000, 3, dimensions=[1] * count, random_state=0))
            for count in (k, 10 * k)
        ],
        "columns": [(CASH(), laws(3000, count, 0)) for count in (d, 10 * d)],
    }
    for name, jobs in pairs.items():
        few, many = (
            bench.warm(partial(fit, model.set_params(random_state=0), table[0])).median
            for model, table in jobs
        )
        note = f"{few:.2g} s and {many:.2g} s"
        bench.report(f"time for ten times the {name}", many / few, "x", at_most=15, note=note)
