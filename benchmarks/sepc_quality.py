"""SEPC's answers, against the paper's and on public tables. Each figure is a mean over seeds."""

import numpy as np
from sklearn.datasets import load_digits, load_wine
from sklearn.metrics import normalized_mutual_info_score
from sklearn.metrics.cluster import contingency_matrix
from sklearn.preprocessing import minmax_scale

from benchmarks.data import DATA, NO_DATA, labelled, opensubspace
from benchmarks.harness import Bench
from benchmarks.sepc_speed import SETTINGS, sepc
from gpusub import SEPC
from gpusub.datasets import make_sepc
from gpusub.metrics import e4sc, matched_accuracy


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    _real_table(bench, "wine", *load_wine(return_X_y=True))
    _five_clusters(bench)
    _single_cluster(bench)
    _real_table(bench, "digits", *load_digits(return_X_y=True))
    if not DATA.is_dir():
        return bench.skip("segment and OpenSubspace", NO_DATA)
    X, y = labelled("uci/segment.arff")
    _real_table(bench, "segment", X, y)
    _segmentation(bench, minmax_scale(X), y)
    for name in bench.size(["D10", "D20", "D50", "N50", "S5500"], ["D10"]):
        X, truth = opensubspace(name)
        models = (
            bench.fit(SEPC(overlapping=True, random_state=s), X) for s in range(bench.size(5, 1))
        )
        score = np.mean([e4sc(truth, model.clusters_) for model in models])
        bench.check(f"{name}: E4SC, overlapping=True", score, at_least=0.9)
    return None


def _five_clusters(bench: Bench) -> None:
    for setting, (sigma, _) in SETTINGS.items():
        right, counts, taken = [], [], 0
        for seed in range(bench.size(10, 1)):
            X, y, _ = make_sepc(bench.size(100_000, 5000), sigma=sigma, random_state=seed)
            model = bench.fit(sepc(setting, random_state=seed), X)
            right.append(100 * matched_accuracy(y, model.labels_))
            counts.append(len(model.clusters_))
            taken += np.count_nonzero(model.labels_[y < 0] >= 0)
        bench.report(f"{setting}: rows right", np.mean(right), "%")
        bench.report(f"{setting}: rows right, worst seed", min(right), "%", at_least=99.99)
        bench.report(
            f"{setting}: seeds without five clusters", sum(k != 5 for k in counts), at_most=0
        )
        bench.report(f"{setting}: outliers in a cluster, all seeds", taken, at_most=0)


def _single_cluster(bench: Bench) -> None:
    n = bench.size(100_000, 5000)
    for share in bench.size([0.1, 0.15, 0.2, 0.25, 0.3], [0.1]):
        wins = []
        for seed in range(bench.size(20, 1)):
            X, _, (true,) = make_sepc(
                n, n_clusters=1, vary_dims=False, noise=1 - share, random_state=seed
            )
            found = bench.fit(SEPC(width=15, n_clusters=1, random_state=seed), X).clusters_
            wins.append(
                any(c.size >= 0.07 * n and np.isin(c.dims, true.dims).sum() >= 36 for c in found)
            )
        bench.report(
            f"one cluster of {share:.0%} of the rows: found", 100 * np.mean(wins), "%", at_least=95
        )


def _segmentation(bench: Bench, X: np.ndarray, y: np.ndarray) -> None:
    def model(seed: int, rows: np.ndarray) -> SEPC:
        given = SEPC(width=0.19, beta=0.25, n_clusters=7, assign_outliers=True, random_state=seed)
        return bench.fit(given, rows)

    whole = [matched_accuracy(y, model(seed, X).labels_) for seed in range(bench.size(20, 1))]
    bench.report("segment, scaled: accuracy", 100 * np.mean(whole), "%", at_least=77.3)
    held_out = []
    for seed in range(bench.size(100, 1)):  # Which rows are drawn matters far more than the trials.
        train, rest = np.split(np.random.default_rng(seed).permutation(len(X)), [210])
        held_out.append(100 * matched_accuracy(y[rest], model(seed, X[train]).predict(X[rest])))
    spread = f"{len(held_out)} random splits, standard deviation {np.std(held_out):.1f}"
    bench.report(
        "segment, fitted on 210 rows: accuracy on the rest",
        np.mean(held_out),
        "%",
        at_least=74.8,
        note=spread,
    )


def _real_table(bench: Bench, name: str, X: np.ndarray, y: np.ndarray) -> None:
    figures = []
    for seed in range(bench.size(5, 1)):
        labels = bench.fit(SEPC(random_state=seed), X).labels_
        held = labels >= 0
        purity = contingency_matrix(y[held], labels[held]).max(axis=0).sum() / held.sum()
        nmi = normalized_mutual_info_score(y, labels)
        figures.append([labels.max() + 1, purity, held.mean(), nmi])
    count, *rest = np.mean(figures, axis=0)
    note = "purity {:.2f}, coverage {:.2f}, NMI {:.2f}".format(*rest)
    bench.report(f"{name}, no argument: clusters", count, note=note)
    if not bench.quick:
        bench.time_fit(f"{name}, no argument", SEPC(random_state=0), X, 3, portable=False)
