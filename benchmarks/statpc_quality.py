"""STATPC's answers on the paper's workload and on public tables. Each is a mean over seeds."""

import numpy as np

from benchmarks.data import DATA, NO_DATA, labelled, opensubspace
from benchmarks.harness import Bench
from gpusub import STATPC
from gpusub.datasets import make_statpc
from gpusub.metrics import e4sc


def uniform_table(seed: int) -> np.ndarray:
    """Noise of 10 to 5,000 rows and 1 to 100 columns."""
    rng = np.random.default_rng(seed)
    return rng.random((int(10 * 500 ** rng.random()), round(100 ** rng.random())))


def f_value(classes: np.ndarray, clusters: list) -> float:
    """The paper's measure: each cluster's F1 with the class that it shares most rows with."""
    scores = []
    for cluster in clusters:
        names, counts = np.unique(classes[cluster.rows], return_counts=True)
        scores.append(2 * counts.max() / (cluster.size + np.sum(classes == names[counts.argmax()])))
    return float(np.mean(scores))


def clusters(bench: Bench, X: np.ndarray, seed: int = 0) -> list:
    """What a fit with no argument finds."""
    return bench.fit(STATPC(random_state=seed), X).clusters_


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for gaussian in (False, True):
        for k in bench.size([2, 4, 6, 8, 10, 15, 20], [4]):
            tables = (
                make_statpc(n_dims=k, gaussian=gaussian, random_state=s)
                for s in range(bench.size(10, 1))
            )
            score = np.mean([e4sc(truth, clusters(bench, X)) for X, _, truth in tables])
            name = f"{'Gaussian' if gaussian else 'uniform'}, {k} columns: E4SC"
            bench.report(name, score, at_least=0.9 if k > 2 else None)
    found = sum(len(clusters(bench, uniform_table(seed))) for seed in range(bench.size(100, 2)))
    bench.check("clusters in all the uniform tables", found, at_most=0)
    if not DATA.is_dir():
        return bench.skip("OpenSubspace and UCI tables", NO_DATA)
    seeds = range(bench.size(5, 1))
    for name in bench.size(["D05", "D10", "D20", "D50"], ["D05"]):
        X, truth = opensubspace(name)
        score = np.mean([e4sc(truth, clusters(bench, X, s)) for s in seeds])
        bench.report(f"{name}: E4SC", score, at_least=0.85)
    for name in bench.size(
        ["uci/diabetes", "opensubspace/liver", "uci/wisconsin"], ["uci/diabetes"]
    ):
        _added_columns(bench, name, seeds)
    return None


def _added_columns(bench: Bench, name: str, seeds: range) -> None:
    X, y = labelled(f"{name}.arff")
    has_classes = len(set(y)) == 2  # This copy of wisconsin has a time in place of its class.
    before = [clusters(bench, X, s) for s in seeds]
    for extra in bench.size([0, 5, 10, 20, 50], [5]):
        rows = []
        for seed, original in zip(seeds, before, strict=True):
            noise = np.random.default_rng(seed).random((len(X), extra))
            found = clusters(bench, np.c_[X, noise], seed + 100)
            used = sum(np.count_nonzero(c.dims >= X.shape[1]) for c in found)
            rows.append([e4sc(original, found), len(found), used, f_value(y, found)])
        same, count, used, f = np.mean(rows, axis=0)
        note = f"{count:.1f} clusters, {used:.1f} added columns used" + f", F {f:.2f}" * has_classes
        bench.report(f"{name} + {extra} columns: E4SC with the original", same, note=note)
