"""ROCAT's answers against the paper's, its speed against ``kmodes``, and its growth in rows."""

from functools import partial

import numpy as np
import pandas as pd
from kmodes.kmodes import KModes

from benchmarks.data import DATA, NO_DATA
from benchmarks.harness import Bench, Timings
from benchmarks.timing import once
from gpusub import ROCAT, read_table
from gpusub.datasets import make_rocat
from gpusub.metrics import pairwise_scores

# The paper's precision and number of clusters (Table 3).
PAPER = {"vote": (0.812, 2), "mushroom": (0.999, 21), "splice": (0.861, 8)}


def groups(labels: np.ndarray) -> list:
    """Labels as a clustering."""
    return [(np.flatnonzero(labels == label), [0]) for label in np.unique(labels)]


def uci(name: str) -> tuple[pd.DataFrame, list]:
    """A table without its identifier, and its classes."""
    frame = read_table(DATA / f"uci/{name}.arff")
    return frame.iloc[:, int(name == "splice") : -1], groups(pd.factorize(frame.iloc[:, -1])[0])


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for overlap in ("columns", "rows", "both", "heavy"):
        for outliers, target in ((0, 0.98), (0.4, 0.96)):
            scores = []
            for seed in range(bench.size(20, 1)):
                X, _, truth = make_rocat(overlap=overlap, outliers=outliers, random_state=seed)
                found = bench.fit(ROCAT(), X).clusters_
                right = {tuple(c.dims) for c in found} == {tuple(c.dims) for c in truth}
                scores.append([pairwise_scores(truth, found)[2], right])
            f, right = np.mean(scores, axis=0)
            note = f"exactly the right columns in {right:.0%} of the tables"
            bench.report(
                f"{overlap}, {outliers:.0%} outliers: pairwise F", f, at_least=target, note=note
            )
    for name in bench.size(PAPER, ["vote"]) if DATA.is_dir() else ():
        _real_table(bench, name)
    if not DATA.is_dir():
        bench.skip("vote, mushroom and splice", NO_DATA)
        X, labels, truth = make_rocat(bench.size(8000, 500), overlap="columns", random_state=0)
        ours = bench.time_fit(name := "ROCAT, generated", ROCAT(), X)
        _against_kmodes(bench, name, ours, pd.DataFrame(X), groups(labels), len(truth), None)
    timings = []
    for n in bench.size([50_000, 500_000], [500, 5000]):
        X, _, truth = make_rocat(n, overlap="heavy", random_state=0)
        timings.append(bench.time_fit(name := f"ROCAT, {n:,} × 52", ROCAT(random_state=0), X, 3))
        f = pairwise_scores(truth, timings[-1]["cpu"].result.clusters_)[2]
        bench.check(f"{name}: pairwise F", f, at_least=0.95)
    bench.growth(*timings)


def _real_table(bench: Bench, table: str) -> None:
    (X, classes), (target, count), name = uci(table), PAPER[table], f"ROCAT, {table}"
    ours = bench.time_fit(name, ROCAT(), X)
    clusters, labels = ours["cpu"].result.clusters_, ours["cpu"].result.labels_
    with_outliers = pairwise_scores(classes, [*clusters, (np.flatnonzero(labels < 0), [0])])[0]
    note = f"{len(clusters)} clusters, {np.mean(labels >= 0):.0%} of rows"
    note += f"; {with_outliers:.3f} with the outliers as one more"
    precision = round(pairwise_scores(classes, clusters)[0], 3)
    bench.check(f"{name}: precision", precision, at_least=target, note=note)
    _against_kmodes(bench, name, ours, X, classes, count, None if table == "vote" else 5)


def _against_kmodes(
    bench: Bench,
    name: str,
    ours: Timings,
    X: pd.DataFrame,
    classes: list,
    k: int,
    target: float | None,
) -> None:
    def precision(labels: np.ndarray) -> str:
        return f"precision {pairwise_scores(classes, groups(labels))[0]:.3f}"

    codes = np.column_stack([pd.factorize(column)[0] for _, column in X.items()])
    peer = partial(once, partial(KModes(k, n_init=1, random_state=0).fit_predict, codes))
    bench.race(name, ours, "kmodes", peer, precision, target)
