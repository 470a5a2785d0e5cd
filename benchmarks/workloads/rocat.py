"""ROCAT's speed against ``kmodes``, and its growth in rows."""

from functools import partial

import numpy as np
import pandas as pd
from kmodes.kmodes import KModes

from benchmarks.harness.bench import Bench, Timings
from benchmarks.harness.timing import once
from benchmarks.tables.public import DATA, NO_DATA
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


def precision(classes: list, model: ROCAT) -> float:
    """Over pairs of rows. As in the paper's tables, the outliers count as one more cluster."""
    return pairwise_scores(classes, [*model.clusters_, (np.flatnonzero(model.labels_ < 0), [0])])[0]


def run(bench: Bench) -> None:
    """Report the workload's figures."""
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
    (X, classes), name = uci(table), f"ROCAT, {table}"
    ours = bench.time_fit(name, ROCAT(), X)
    model = ours["cpu"].result
    note = f"{len(model.clusters_)} clusters, {np.mean(model.labels_ >= 0):.0%} of rows"
    bench.report(f"{name}: precision", precision(classes, model), note=note)
    _against_kmodes(bench, name, ours, X, classes, PAPER[table][1], None if table == "vote" else 5)


def _against_kmodes(
    bench: Bench,
    name: str,
    ours: Timings,
    X: pd.DataFrame,
    classes: list,
    k: int,
    target: float | None,
) -> None:
    def quality(labels: np.ndarray) -> str:
        return f"precision {pairwise_scores(classes, groups(labels))[0]:.3f}"

    codes = np.column_stack([pd.factorize(column)[0] for _, column in X.items()])
    peer = partial(once, partial(KModes(k, n_init=1, random_state=0).fit_predict, codes))
    bench.race(name, ours, "kmodes", peer, quality, target)
