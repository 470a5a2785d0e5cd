"""The same work: each paper's whole search on our kernels and on NumPy's, on one thread."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness.bench import SAME_WORK, Bench, fit, same_clusters
from benchmarks.harness.timing import once
from benchmarks.peers.numpy_kernels import numpy_kernels
from benchmarks.tables.public import f1_scores
from gpusub import CASH, SEPC, STATPC
from gpusub.datasets import make_cash, make_sepc, make_statpc
from gpusub.metrics import e4sc, matched_accuracy


def run(bench: Bench) -> None:
    """Both sides draw the same samples and follow the same steps, so their answers are equal."""
    for name, model, X, quality in _searches(bench):
        model.set_params(refine=False, random_state=0, n_jobs=1)
        ours = bench.time_fit(name, model, X, 3, portable=False)
        bench.report(f"{name}: quality", quality(ours["cpu"].result), backend="cpu")
        with threadpool_limits(1), numpy_kernels():
            peer = partial(once, partial(fit, model, X, "portable"))
            note = partial(lambda q, found: f"quality {q(found):.3f}", quality)
            theirs = bench.race(name, ours, "NumPy", peer, note, kind=SAME_WORK)
        bench.check(
            f"{name}: clusters are NumPy's", same_clusters(ours["cpu"].result, theirs), at_least=1
        )


def _searches(bench: Bench) -> Iterator[tuple[str, Any, np.ndarray, Callable[[Any], float]]]:
    X, y, _ = make_sepc(bench.size(1_000_000, 2000), sigma=2.0, random_state=0)
    model = SEPC(width=10, min_dims=20, n_trials=bench.size(None, 2000))
    yield "SEPC's trials", model, X, lambda found: matched_accuracy(y, found.labels_)
    n, d = bench.size((300_000, 4), (1000, 3))
    X, y, _ = make_cash(n, d, dimensions=[d - 1] * 2, noise=0.8, random_state=0)
    model = CASH(min_size=8 * n // 100, tolerance=0.003)
    yield "CASH's cells", model, X, lambda m: np.mean(f1_scores(y, [c.rows for c in m.clusters_]))
    X, _, truth = make_statpc(bench.size(300_000, 300), random_state=0)
    yield "STATPC's windows", STATPC(), X, lambda found: e4sc(truth, found.clusters_)
