"""SEPC on the paper's 100,000 × 200 workload, against literal NumPy, ELKI and KMeans."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans

from benchmarks import elki
from benchmarks.harness import Bench, cold_starts, once, peak_bytes
from gpusub import SEPC
from gpusub.datasets import make_sepc
from gpusub.metrics import matched_accuracy

# Each setting's sigma and arguments (Olson and Lyons 2010, section 5.2).
SETTINGS = {
    "A": (2.0, {"width": 10, "beta": 0.25, "min_dims": 20}),
    "B": ((2.0, 4.0), {"width": 15, "beta": 0.35, "min_dims": 20}),
}
_TARGETS = {"A": 20, "B": 100}


def fit(X: np.ndarray, setting: str, **more: object) -> SEPC:
    """A whole fit at one of the paper's settings."""
    return SEPC(**{"random_state": 0, "backend": "cpu", **SETTINGS[setting][1], **more}).fit(X)


def literal_trials(X: np.ndarray, width: float, sample_size: int, n_trials: int) -> None:
    """The baseline: Figure 3 in NumPy, reading only the columns that congregate."""
    rng = np.random.default_rng(0)
    for _ in range(n_trials):
        sample = X[rng.choice(len(X), sample_size, replace=False)]
        least, greatest = sample.min(axis=0), sample.max(axis=0)
        dims = np.flatnonzero(greatest - least <= width)
        held = np.ones(len(X), dtype=bool)
        for j in dims:
            held &= (X[:, j] >= greatest[j] - width) & (X[:, j] <= least[j] + width)
        np.count_nonzero(held)


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    n = bench.size(100_000, 5000)
    for setting, (sigma, arguments) in SETTINGS.items():
        X, y, _ = make_sepc(n, sigma=sigma, random_state=0)
        warm = bench.time(partial(fit, X, setting))
        model, timed = warm.result, bench.size(2000, 50)
        by_column = np.asfortranarray(X)  # the layout in which the baseline is fastest
        seconds, _ = once(partial(literal_trials, by_column, arguments["width"], 4, timed))
        one_round = seconds / timed * model.n_trials_
        right = f"{matched_accuracy(y, model.labels_):.3%} right"
        bench.report(f"{setting}: whole fit, warm", warm.median, "s", note=f"{warm}; {right}")
        bench.report(
            f"{setting}: literal NumPy, one round", one_round, "s", note=f"from {timed} trials"
        )
        bench.report(f"{setting}: ratio", one_round / warm.median, "x", at_least=_TARGETS[setting])
        single = bench.time(partial(fit, X, setting, n_jobs=1), 3)
        bench.report(f"{setting}: one thread", single.median, "s", note=single)
        seconds, model = once(partial(fit, X, setting, refine=False))
        right = f"{matched_accuracy(y, model.labels_):.3%} right"
        bench.report(f"{setting}: refine=False, each trial on all rows", seconds, "s", note=right)
    seconds, model = once(lambda: SEPC(random_state=0, backend="cpu").fit(X))
    bench.report(
        "B's table, no argument",
        seconds,
        "s",
        note=f"{matched_accuracy(y, model.labels_):.3%} right",
    )

    X, y, _ = make_sepc(n, sigma=2.0, random_state=0)
    _peers(bench, X, y)
    _growth(bench, X)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "table.npy"), X)
        first, later = cold_starts("sepc", str(path), "--width", "10", "--min-dims", "20")
    bench.report("A: whole command, first ever (compiles)", first, "s")
    bench.report("A: whole command, later", later, "s")


def _peers(bench: Bench, X: np.ndarray, y: np.ndarray) -> None:
    kmeans = bench.time(lambda: KMeans(5, random_state=0).fit(X), 3)
    right = f"{matched_accuracy(y, kmeans.result.labels_):.3%} right"
    bench.report("A: KMeans, told the number of clusters", kmeans.median, "s", note=right)
    if not elki.available():
        return bench.skip("ELKI's FastDOC", elki.NO_ELKI)
    options = "-doc.alpha 0.1 -doc.beta 0.25 -doc.w 10 -doc.fastdoc -doc.d0 20 -doc.random-seed 0"
    limit = bench.size(120, 10)
    # ELKI may not finish the whole table, so both also run on its first rows.
    for n in bench.size([len(X), 10_000], [1000]):
        name = f"A, {n} rows"
        if (peer := elki.run(X[:n], "subspace.DOC", options, limit)) is None:
            bench.skip(f"{name}: ELKI's FastDOC", f"it did not finish in {limit} s")
            continue
        ours = bench.time(partial(fit, X[:n], "A"))
        for who, seconds, labels in [
            ("ELKI's FastDOC", peer.seconds, peer.labels(n)),
            ("SEPC", ours.median, ours.result.labels_),
        ]:
            bench.report(
                f"{name}: {who}", seconds, "s", note=f"{matched_accuracy(y[:n], labels):.3%} right"
            )
    return None


def _growth(bench: Bench, X: np.ndarray) -> None:
    for table in (X, X.astype(np.float32)):
        for refine in (True, False):
            fit(table, "A", refine=refine, n_trials=100)
            share = peak_bytes(partial(fit, table, "A", refine=refine)) / table.nbytes
            bench.report(
                f"A: memory over the table's, {table.dtype}, refine={refine}", share, "x", at_most=1
            )
    small = bench.time(partial(fit, X, "A"))
    large = make_sepc(10 * len(X), sigma=2.0, random_state=0)[0]
    ratio = bench.time(partial(fit, large, "A"), 3).median / small.median
    bench.report("A: time for ten times the rows", ratio, "x", at_most=12)
