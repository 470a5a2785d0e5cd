"""SUBCLU against ELKI's and a loop over scikit-learn's DBSCAN, and its memory."""

from collections import Counter
from functools import partial
from itertools import combinations

import numpy as np
from sklearn.cluster import DBSCAN

from benchmarks import elki
from benchmarks.data import DATA, NO_DATA, opensubspace
from benchmarks.harness import Bench, once, peak_bytes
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
    if DATA.is_dir():
        _compare(bench, opensubspace("D10")[0][:, : bench.size(10, 3)])
    else:
        bench.skip("D10", NO_DATA)
    peaks = []
    for n in bench.size([10_000, 100_000], [100, 1000]):
        X = make_subclu(n, 10, random_state=0)[0]
        peaks.append(peak_bytes(partial(SUBCLU(eps=10.0).fit, X)))
        bench.report(f"{n} × 10, all rows neighbours: memory", peaks[-1] / 1e6, "MB")
    bench.report("memory for ten times the rows", peaks[1] / peaks[0], "x", at_most=12)


def _compare(bench: Bench, X: np.ndarray) -> None:
    warm = bench.time(partial(SUBCLU(eps=20, min_samples=30, backend="cpu").fit, X))
    ours = as_counter(warm.result)
    bench.report("D10: warm", warm.median, "s", note=f"{warm}; {ours.total()} clusters")
    seconds, oracle = once(partial(dbscan_everywhere, X, 20, 30))
    bench.report("D10: scikit-learn's DBSCAN on every subspace", seconds, "s")
    bench.report(
        "D10: clusters unlike scikit-learn's",
        ((ours - oracle) + (oracle - ours)).total(),
        at_most=0,
    )
    if not elki.available():
        return bench.skip("ELKI", elki.NO_ELKI)
    peer = elki.run(X, "subspace.SUBCLU", "-subclu.epsilon 20 -subclu.minpts 30")
    theirs = Counter(tuple(np.sort(rows)) for rows in peer.clusters)
    unlike = theirs - Counter(rows for _, rows in ours.elements())
    sizes = sum(map(len, peer.clusters)), sum(c.size for c in warm.result.clusters_)
    note = f"{theirs.total()} clusters, {unlike.total()} unlike ours"
    note += f"; {sizes[0]} memberships to our {sizes[1]}"
    bench.report("D10: ELKI", peer.seconds, "s", note=note)
    return bench.report("D10: ratio", peer.seconds / warm.median, "x", at_least=20)
