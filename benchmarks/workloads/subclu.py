"""SUBCLU against ELKI's and a loop over scikit-learn's DBSCAN, and its memory."""

from collections import Counter
from functools import partial
from itertools import combinations

import numpy as np
from sklearn.cluster import DBSCAN

from benchmarks.harness.bench import Bench, fit
from benchmarks.harness.memory import peak_bytes
from benchmarks.harness.timing import once
from benchmarks.peers import elki
from benchmarks.tables.public import DATA, opensubspace
from gpusub import SUBCLU
from gpusub.datasets import make_subclu


def dbscan_everywhere(X: np.ndarray, eps: float, min_samples: int) -> Counter:
    """The oracle: each cluster of each subspace, as its columns and rows."""
    found: Counter = Counter()
    for k in range(1, X.shape[1] + 1):
        for dims in combinations(range(X.shape[1]), k):
            rows = np.flatnonzero(~np.isnan(X[:, dims]).any(axis=1))
            model = DBSCAN(eps, min_samples=min_samples, algorithm="kd_tree")
            labels = model.fit_predict(X[rows][:, dims])
            found.update((dims, tuple(rows[labels == i])) for i in range(labels.max() + 1))
    return found


def as_counter(model: SUBCLU) -> Counter:
    """A model's clusters in the oracle's form."""
    return Counter((tuple(c.dims), tuple(c.rows)) for c in model.clusters_)


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    d = bench.size(10, 3)
    if DATA.is_dir():
        _compare(bench, "SUBCLU, D10", opensubspace("D10")[0][:, :d], 20, 30, target=20)
    else:
        X = make_subclu(1500, 10, random_state=0)[0][:, :d]
        _compare(bench, "SUBCLU, generated", X, np.ptp(X) / 50, 30, target=None)
    timings, peaks = [], []
    for n in bench.size([10_000, 100_000], [100, 1000]):
        X, name = make_subclu(n, 10, random_state=0)[0], f"SUBCLU, {n:,} × 10"
        timings.append(bench.time_fit(name, SUBCLU(random_state=0), X, 3, portable=False))
        peaks.append(peak_bytes(partial(fit, SUBCLU(eps=10.0), X)))
        bench.report(f"{name}, all rows neighbours: memory", peaks[-1] / 1e6, "MB", backend="cpu")
    for backend in bench.compiled:  # Neighbourhoods grow with the rows, so there is no target.
        ratio = timings[1][backend].median / timings[0][backend].median
        bench.report("time for ten times the rows", ratio, "x", backend=backend)
    bench.report("memory for ten times the rows", peaks[1] / peaks[0], "x", at_most=12)


def _compare(
    bench: Bench, name: str, X: np.ndarray, eps: float, min_samples: int, target: float | None
) -> None:
    timings = bench.time_fit(name, SUBCLU(eps=eps, min_samples=min_samples), X)
    ours = as_counter(timings["cpu"].result)
    loop = partial(once, partial(dbscan_everywhere, X, eps, min_samples))
    oracle = bench.race(name, timings, "scikit-learn's DBSCAN", loop)
    unlike, note = ((ours - oracle) + (oracle - ours)).total(), f"of {ours.total()}"
    bench.check(f"{name}: clusters unlike scikit-learn's", unlike, at_most=0, note=note)

    def difference(clusters: list[np.ndarray]) -> str:
        own = Counter(rows for _, rows in ours.elements())
        unlike = Counter(tuple(np.sort(rows)) for rows in clusters) - own
        return (
            f"{len(clusters)} clusters, {unlike.total()} unlike ours; {sum(map(len, clusters))} "
            f"memberships to our {sum(map(len, own.elements()))}"
        )

    options = f"-subclu.epsilon {eps} -subclu.minpts {min_samples}"
    peer = partial(elki.run, X, "subspace.SUBCLU", options)
    bench.race(name, timings, "ELKI", peer, difference, target)
