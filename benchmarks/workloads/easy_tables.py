"""SEPC and STATPC with no argument, on random tables whose answer nobody would dispute."""

import numpy as np

from benchmarks.harness.bench import Bench, fit
from benchmarks.tables.easy import easy_table, is_right
from gpusub import SEPC, STATPC

_FIRST = 3000  # The tables before this one shaped the defaults.


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for method, least_rows, count in ((SEPC, 400, 500), (STATPC, 400, 500), (SEPC, 10_000, 100)):
        seeds = range(_FIRST, _FIRST + bench.size(count, 2 * (least_rows == 400)))
        tables = ((seed, easy_table(seed, least_rows)) for seed in seeds)
        right = [is_right(t, fit(method(random_state=seed), t.X).labels_) for seed, t in tables]
        figure = f"{method.__name__}: right, of {len(seeds)} tables of {least_rows:,} rows or more"
        if right:
            bench.report(figure, 100 * np.mean(right), "%", at_least=95 if method is SEPC else None)
