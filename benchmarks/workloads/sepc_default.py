"""A fit with no argument beside what a user would run instead, told the number of clusters."""

from functools import partial

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score
from sklearn.mixture import GaussianMixture

from benchmarks.harness.bench import Bench, Timings, fit
from benchmarks.harness.memory import peak_bytes
from benchmarks.harness.timing import once
from benchmarks.tables.planted import HARD, boxes
from gpusub import SEPC
from gpusub.datasets import make_sepc

MODEL = SEPC(random_state=0)


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    timings = []
    for n, target in bench.size([(100_000, 1), (1_000_000, 5)], [(2000, 1), (20_000, 5)]):
        X, y, _ = make_sepc(n, bench.size(200, 40), dtype=np.float32, random_state=0)
        name, peers = f"the paper's table, {n:,} rows", {"KMeans": KMeans(5, random_state=0)}
        timings.append(_compare(bench, name, X, y, peers, target))
        share = peak_bytes(partial(fit, MODEL, X)) / X.nbytes
        bench.report(f"{name}: memory over the table's", share, "x", at_most=1, backend="cpu")
    bench.growth(*timings)
    X, truth = HARD["200 clusters"](0) if not bench.quick else boxes([100] * 10, 100, 20, 6, 0)
    y, k = np.full(len(X), -1), len(truth)
    for number, (rows, _) in enumerate(truth):
        y[rows] = number
    peers = {
        "KMeans": KMeans(k, random_state=0),
        "a diagonal GaussianMixture": GaussianMixture(k, covariance_type="diag", random_state=0),
    }
    _compare(bench, f"{k} clusters", X.astype(np.float32), y, peers, None)


def _compare(
    bench: Bench, name: str, X: np.ndarray, y: np.ndarray, peers: dict, target: float | None
) -> Timings:
    def quality(labels: np.ndarray) -> str:
        return f"AMI {adjusted_mutual_info_score(y, labels):.3f}"

    ours = bench.time_fit(name, MODEL, X, 3, portable=False)
    bench.report(f"{name}: AMI", adjusted_mutual_info_score(y, ours["cpu"].result.labels_))
    for peer, model in peers.items():
        bench.race(name, ours, peer, partial(once, partial(model.fit_predict, X)), quality, target)
    return ours
