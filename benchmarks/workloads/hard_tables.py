"""SEPC and STATPC with no argument, on tables that are hard in one way each, and on noise."""

from functools import partial

import numpy as np

from benchmarks.harness.bench import Bench, fit
from benchmarks.harness.timing import once
from benchmarks.tables.planted import HARD, cloud, noise_table
from gpusub import SEPC, STATPC
from gpusub.metrics import e4sc

_STATPC = ("50 clusters", "Student-t tails", "widths 1 to 20", "normal background")


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for method, names, target in ((SEPC, list(HARD), 0.95), (STATPC, _STATPC, 0.9)):
        for name in bench.size(names, ["Student-t tails"]):
            scores, seconds = [], []
            for seed in range(3):
                X, truth = HARD[name](seed)
                timing = once(partial(fit, method(random_state=seed), X))
                found = timing.result.clusters_
                scores.append(e4sc(truth, [c for c in found if c.distinct or "cloud" not in name]))
                seconds.append(timing.median)
            figure = f"{method.__name__}, {name}"
            bench.check(f"{figure}: E4SC", np.mean(scores), at_least=target)
            bench.report(f"{figure}: slowest fit", max(seconds), "s", at_most=60)
        models = (fit(method(random_state=i), noise_table(i)) for i in range(bench.size(200, 2)))
        found = sum(len(model.clusters_) for model in models)
        bench.check(f"{method.__name__}: clusters in all tables of noise", found, at_most=0)
    distinct = 0
    for seed in range(bench.size(30, 1)):
        rng = np.random.default_rng(seed)
        shape = int(200 * 50 ** rng.random()), int(2 * 25 ** rng.random())
        X = cloud(1 + seed % 4, rng.uniform(0.1, 1))(rng, shape)
        distinct += sum(c.distinct for c in fit(SEPC(random_state=seed), X).clusters_)
    bench.check("SEPC: distinct clusters in all correlated clouds", distinct, at_most=0)
