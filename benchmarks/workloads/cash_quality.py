"""CASH's answers in noise and on the paper's tables. Each figure is a mean over seeds."""

from functools import partial

import numpy as np

from benchmarks.harness.bench import Bench, fit
from benchmarks.harness.timing import once
from benchmarks.tables.planted import FLATS
from benchmarks.tables.public import DATA, NO_DATA, f1_scores, labelled
from gpusub import CASH
from gpusub.datasets import make_cash


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    seeds = range(bench.size(5, 1))
    for noise in bench.size(np.arange(10) / 10, [0.5]):
        scores = []
        for seed in seeds:
            X, y, _ = make_cash(round(1000 / (1 - noise)), noise=noise, random_state=seed)
            scores += f1_scores(
                y, [c.rows for c in bench.fit(CASH(random_state=seed), X).clusters_]
            )
        note = f"worst line {min(scores):.3f}"
        bench.check(
            f"two lines in {noise:.0%} noise: F1", np.mean(scores), at_least=0.99, note=note
        )
    for name in bench.size(FLATS, ["50 lines"]):
        tables = map(FLATS[name], range(bench.size(3, 1)))
        runs = [(once(partial(fit, CASH(random_state=0), X)), y) for X, y in tables]
        scores = [f1_scores(y, [c.rows for c in run.result.clusters_]) for run, y in runs]
        bench.check(f"{name}: F1", np.mean(scores), at_least=0.9)
        bench.report(f"{name}: slowest fit", max(run.median for run, _ in runs), "s", at_most=60)
    for shape in bench.size([(1000, 2), (1000, 3), (10_000, 5), (2000, 20)], [(1000, 2)]):
        tables = (np.random.default_rng(seed).random(shape) for seed in seeds)
        found = sum(len(bench.fit(CASH(random_state=0), X).clusters_) for X in tables)
        bench.check(f"uniform {shape}: clusters, all seeds", found, at_most=0)
    if not DATA.is_dir():
        return bench.skip("DS1 and DS2_noise", NO_DATA)
    for name, min_size, tolerance in [("DS1", 40, 3), ("DS2_noise", 300, 0.05)]:
        X, y = labelled(f"elki/{name}.txt")
        for given in (tolerance, None):
            models = (
                bench.fit(CASH(min_size=min_size, tolerance=given, random_state=s), X)
                for s in seeds
            )
            worst = np.mean([min(f1_scores(y, [c.rows for c in m.clusters_])) for m in models])
            bench.check(f"{name}, tolerance={given}: F1 of the worst cluster", worst, at_least=0.99)
    return None
