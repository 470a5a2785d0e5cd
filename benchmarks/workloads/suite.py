"""SEPC on tables of few columns from Gagolewski's benchmark suite (SoftwareX 20, 2022).

A table may have several reference labellings. As in that paper, a result is scored against the one
that it suits best, and rows that the reference calls noise are left out.
"""

from collections.abc import Callable
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from benchmarks.harness.bench import Bench
from benchmarks.tables.public import DATA, NO_DATA
from benchmarks.workloads.real_tables import METHODS

Method = Callable[[np.ndarray, int, int], np.ndarray]
_TARGETS = {
    ("SEPC", "compact"): 0.8,
    ("SEPC", "all"): 0.62,
    ("SEPC, told k", "compact"): 0.94,
    ("SEPC, told k", "all"): 0.77,
}
_WITHOUT_SEED = ("HDBSCAN", "Genie, told k")


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    if not (paths := sorted(DATA.glob("suite/*.npz"))):
        return bench.skip("the suite", NO_DATA)
    methods: dict[str, Method] = {
        "SEPC": METHODS["SEPC"],
        "SEPC, told k": METHODS["SEPC, told k"],
        "HDBSCAN": METHODS["HDBSCAN"],
        "KMeans, told k": lambda X, k, seed: KMeans(k, n_init=10, random_state=seed).fit_predict(X),
    }
    if find_spec("genieclust"):
        methods["Genie, told k"] = _genie
    else:
        bench.skip("Genie", "pip install genieclust")
    scores = []
    for path, (name, method) in product(bench.size(paths, paths[:1]), methods.items()):
        with np.load(path) as table:
            X, references = table["X"], table["y"]
        seeds = range(1 if name in _WITHOUT_SEED else bench.size(5, 1))
        own = [best_ari(method, X, references, seed, told="told" in name) for seed in seeds]
        scores.append([name, path.stem.startswith("compact_"), np.mean(own)])
    frame = pd.DataFrame(scores, columns=["method", "is_compact", "ARI"])
    for kind, tables in (("compact", frame[frame["is_compact"]]), ("all", frame)):
        for name, score in tables.groupby("method", sort=False)["ARI"].mean().items():
            bench.report(f"{kind}: ARI, {name}", score, at_least=_TARGETS.get((name, kind)))
    return None


def best_ari(
    method: Method, X: np.ndarray, references: np.ndarray, seed: int, *, told: bool
) -> float:
    """Return a method's ARI with the best reference. If ``told``, it gets each one's own k."""
    counts = [len(np.unique(y[y >= 0])) if told else 0 for y in references]
    labels = {k: method(X, k, seed) for k in set(counts)}
    return max(
        float(adjusted_rand_score(y[y >= 0], labels[k][y >= 0]))
        for y, k in zip(references, counts, strict=True)
    )


def _genie(X: np.ndarray, k: int, seed: int) -> np.ndarray:
    from genieclust import Genie

    return np.asarray(Genie(n_clusters=k).fit_predict(X))
