"""CASH's answers in noise and on the paper's tables. Each figure is a mean over seeds."""

import numpy as np

from benchmarks.cash_speed import fit
from benchmarks.data import DATA, NO_DATA, f1_scores, labelled
from benchmarks.harness import Bench, once
from gpusub.datasets import make_cash


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    seeds = range(bench.size(5, 1))
    for noise in bench.size(np.arange(10) / 10, [0.5]):
        scores = []
        for seed in seeds:
            X, y, _ = make_cash(round(1000 / (1 - noise)), noise=noise, random_state=seed)
            scores += f1_scores(y, [c.rows for c in fit(X, random_state=seed).clusters_])
        note = f"worst line {min(scores):.3f}"
        bench.report(
            f"two lines in {noise:.0%} noise: F1", np.mean(scores), at_least=0.99, note=note
        )
    for shape in bench.size([(1000, 2), (1000, 3), (10_000, 5), (2000, 20)], [(1000, 2)]):
        runs = [
            once(lambda s=s, shape=shape: fit(np.random.default_rng(s).random(shape)))
            for s in seeds
        ]
        found, note = (
            sum(len(m.clusters_) for _, m in runs),
            f"{np.mean([t for t, _ in runs]):.1f} s",
        )
        bench.report(f"uniform {shape}: clusters, all seeds", found, at_most=0, note=note)
    if not DATA.is_dir():
        return bench.skip("DS1 and DS2_noise", NO_DATA)
    for name, min_size, tolerance in [("DS1", 40, 3), ("DS2_noise", 300, 0.05)]:
        X, y = labelled(f"elki/{name}.txt")
        for given in (tolerance, None):
            models = (fit(X, min_size=min_size, tolerance=given, random_state=s) for s in seeds)
            worst = np.mean([min(f1_scores(y, [c.rows for c in m.clusters_])) for m in models])
            bench.report(
                f"{name}, tolerance={given}: F1 of the worst cluster", worst, at_least=0.99
            )
    return None
