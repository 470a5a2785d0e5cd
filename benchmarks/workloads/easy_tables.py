"""SEPC and STATPC with no argument, on random tables whose answer nobody would dispute."""

import numpy as np

from benchmarks.harness.bench import Bench, fit
from benchmarks.tables.easy import easy_table, is_right
from gpusub import SEPC, STATPC

_FIRST = 3000  # The tables before this one shaped the defaults.


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    seeds = range(_FIRST, _FIRST + bench.size(500, 2))
    for method, target in ((SEPC, 95), (STATPC, None)):
        tables = ((seed, easy_table(seed)) for seed in seeds)
        right = [is_right(t, fit(method(random_state=seed), t.X).labels_) for seed, t in tables]
        figure = f"{method.__name__}: right, of {len(seeds)} tables"
        bench.report(figure, 100 * np.mean(right), "%", at_least=target)
