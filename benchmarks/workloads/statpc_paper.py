"""Section 5 of Moise and Sander (2008), which gives its F-values only as plots."""

from functools import partial

import numpy as np

from benchmarks.harness.bench import Bench
from benchmarks.tables.public import DATA, NO_DATA, labelled
from gpusub import STATPC
from gpusub.datasets import make_statpc

# The number of clusters that the paper finds, with and without added columns.
_REAL = {"uci/diabetes": 7, "opensubspace/liver": 5}


def f_value(classes: np.ndarray, clusters: list) -> float:
    """The paper's measure: each cluster's F1 with the class that it shares most rows with."""
    scores = []
    for cluster in clusters:
        names, counts = np.unique(classes[cluster.rows], return_counts=True)
        scores.append(2 * counts.max() / (cluster.size + np.sum(classes == names[counts.argmax()])))
    return float(np.mean(scores or 0))


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for kind in bench.size(["uniform", "Gaussian"], ["uniform"]):
        for n_dims in bench.size([2, 4, 8, 20], [4]):
            name, f = f"{kind}, {n_dims} columns: F-value", partial(_generated, bench, kind, n_dims)
            bench.paper(name, "a plot", f, at_least=0.9 if n_dims > 2 else None)
            if n_dims == 2:
                bench.report(f"{name}, as published with fdr", f(False, "fdr"))
    if not DATA.is_dir():
        return bench.skip("diabetes and liver", NO_DATA)
    for name in bench.size(_REAL, ["opensubspace/liver"]):
        X, y = labelled(f"{name}.arff")
        for extra in bench.size([0, 50], [0]):
            fits = {refine: _widened(bench, X, extra, refine) for refine in (False, True)}
            counts = {r: np.mean([len(found) for found in each]) for r, each in fits.items()}
            values = {r: np.mean([f_value(y, found) for found in each]) for r, each in fits.items()}
            bench.paper(f"{name} + {extra} columns: clusters", str(_REAL[name]), counts.get)
            bench.paper(f"{name} + {extra} columns: F-value", "a plot", values.get)
    return None


def _generated(
    bench: Bench, kind: str, n_dims: int, refine: bool, correction: str = "bonferroni"
) -> float:
    scores = []
    for seed in range(bench.size(10, 1)):
        X, y, _ = make_statpc(n_dims=n_dims, gaussian=kind == "Gaussian", random_state=seed)
        model = STATPC(refine=refine, correction=correction, random_state=seed)
        scores.append(f_value(y, bench.fit(model, X).clusters_))
    return np.mean(scores)


def _widened(bench: Bench, X: np.ndarray, extra: int, refine: bool) -> list[list]:
    """Each seed's clusters, with some uniform columns added."""
    return [
        bench.fit(
            STATPC(refine=refine, random_state=seed),
            np.c_[X, np.random.default_rng(seed).random((len(X), extra))],
        ).clusters_
        for seed in range(bench.size(5, 1))
    ]
