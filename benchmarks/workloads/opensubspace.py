"""SEPC and STATPC with overlapping clusters, on OpenSubspace's tables and STATPC's own."""

import numpy as np

from benchmarks.harness.bench import Bench
from benchmarks.tables.public import DATA, NO_DATA, opensubspace
from gpusub import SEPC, STATPC
from gpusub.datasets import make_statpc
from gpusub.metrics import e4sc


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for gaussian in (False, True):
        for k in bench.size([2, 4, 6, 8, 10, 15, 20], [4]):
            seeds = range(bench.size(10, 1))
            tables = (make_statpc(n_dims=k, gaussian=gaussian, random_state=s) for s in seeds)
            model = STATPC(random_state=0)
            score = np.mean([e4sc(truth, bench.fit(model, X).clusters_) for X, _, truth in tables])
            name = f"STATPC, {'Gaussian' if gaussian else 'uniform'}, {k} columns: E4SC"
            bench.report(name, score, at_least=0.9 if k > 2 else None)
    if not DATA.is_dir():
        return bench.skip("OpenSubspace", NO_DATA)
    for name in bench.size(["D05", "D10", "D20", "D50", "N50", "S5500"], ["D10"]):
        X, truth = opensubspace(name)
        for model in (SEPC(overlapping=True), STATPC()):
            fits = (bench.fit(model.set_params(random_state=s), X) for s in range(bench.size(5, 1)))
            score = np.mean([e4sc(truth, each.clusters_) for each in fits])
            bench.check(f"{type(model).__name__}, {name}: E4SC", score, at_least=0.9)
    return None
