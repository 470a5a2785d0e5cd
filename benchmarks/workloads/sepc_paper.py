"""Sections 5.2 to 5.4 of Olson and Lyons (2010). Each figure is a mean over seeds."""

from functools import partial

import numpy as np
from sklearn.preprocessing import minmax_scale

from benchmarks.harness.bench import Bench
from benchmarks.tables.public import DATA, NO_DATA, labelled
from benchmarks.workloads.sepc_speed import SETTINGS, sepc
from gpusub import SEPC
from gpusub.datasets import make_sepc
from gpusub.metrics import matched_accuracy


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for setting, paper in [("A", "99.99%"), ("B", "99.96%")]:
        right = partial(_five_clusters, bench, setting)
        bench.paper(f"setting {setting}: rows right", paper, right, "%", at_least=99.99)
    for k_sets in bench.size([10, 100], []):
        right = _five_clusters(bench, "A", refine=False, k_sets=k_sets)
        bench.report(f"setting A: rows right, as published with k_sets={k_sets}", right, "%")
    for share in bench.size([0.1, 0.15, 0.2, 0.3], [0.1]):
        paper, found = (
            "some failures" if share < 0.15 else "no failure named",
            partial(_one_cluster, bench, share),
        )
        bench.paper(f"one cluster of {share:.0%}: found", paper, found, "%", at_least=95)
    if not DATA.is_dir():
        return bench.skip("segment", NO_DATA)
    X, y = labelled("uci/segment.arff")
    whole, trained = (partial(f, bench, minmax_scale(X), y) for f in (_segment, _trained))
    bench.paper("segment: rows right", "77.3%", whole, "%", at_least=77.3)
    bench.report("segment: rows right, as published with no min_size", whole(False, 0), "%")
    return bench.paper("segment, fitted on 210 rows: right", "74.8%", trained, "%", at_least=74.8)


def _five_clusters(bench: Bench, setting: str, refine: bool, **more: int) -> float:
    right = []
    for seed in range(bench.size(10, 1)):
        X, y, _ = make_sepc(
            bench.size(100_000, 2000), sigma=SETTINGS[setting][0], random_state=seed
        )
        quick = bench.size({}, {"min_size": 100, "n_trials": 20_000})
        model = sepc(setting, refine=refine, random_state=seed, **more, **quick)
        right.append(matched_accuracy(y, bench.fit(model, X).labels_))
    return 100 * np.mean(right)


def _one_cluster(bench: Bench, share: float, refine: bool) -> float:
    """The paper's success: 7% of the rows, and 36 of the cluster's 40 columns."""
    n, wins = bench.size(100_000, 2000), []
    for seed in range(bench.size(10, 1)):
        X, _, (true,) = make_sepc(
            n, n_clusters=1, vary_dims=False, noise=1 - share, random_state=seed
        )
        model = SEPC(width=15, n_clusters=1, refine=refine, random_state=seed)
        found = bench.fit(model, X).clusters_
        wins.append(
            any(c.size >= 0.07 * n and np.isin(c.dims, true.dims).sum() >= 36 for c in found)
        )
    return 100 * np.mean(wins)


def _seven(n_rows: int, refine: bool, seed: int, least_share: float = 0.07) -> SEPC:
    """Section 4.4 advises a least size, and the paper states none. Ours is half a class."""
    least = None if refine else round(least_share * n_rows) or None
    arguments = {"n_clusters": 7, "assign_outliers": True, "refine": refine, "random_state": seed}
    return SEPC(width=0.19, beta=0.25, min_size=least, **arguments)


def _segment(bench: Bench, X: np.ndarray, y: np.ndarray, refine: bool, *least: float) -> float:
    models = (_seven(len(X), refine, seed, *least) for seed in range(bench.size(20, 1)))
    return 100 * np.mean([matched_accuracy(y, bench.fit(model, X).labels_) for model in models])


def _trained(bench: Bench, X: np.ndarray, y: np.ndarray, refine: bool) -> float:
    right = []
    for seed in range(bench.size(100, 1)):  # Which rows are drawn matters far more than the trials.
        train, rest = np.split(np.random.default_rng(seed).permutation(len(X)), [210])
        model = bench.fit(_seven(210, refine, seed), X[train])
        right.append(matched_accuracy(y[rest], model.predict(X[rest])))
    return 100 * np.mean(right)
