"""SEPC on the paper's 100,000 × 200 workload, against literal NumPy, ELKI and KMeans."""

from functools import partial

import numpy as np
from sklearn.cluster import KMeans

from benchmarks import elki
from benchmarks.harness import Bench, Timings, fit
from benchmarks.memory import peak_bytes
from benchmarks.timing import Timing, once
from gpusub import SEPC
from gpusub.datasets import make_sepc
from gpusub.metrics import matched_accuracy

# Each setting's sigma and arguments (Olson and Lyons 2010, section 5.2).
SETTINGS = {
    "A": (2.0, {"width": 10, "beta": 0.25, "min_dims": 20}),
    "B": ((2.0, 4.0), {"width": 15, "beta": 0.35, "min_dims": 20}),
}
_TARGETS = {"A": 20, "B": 100}


def sepc(setting: str, **more: object) -> SEPC:
    """A model at one of the paper's settings."""
    return SEPC(**{"random_state": 0, **SETTINGS[setting][1], **more})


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
    for setting, (sigma, _) in SETTINGS.items():
        X, y, _ = make_sepc(bench.size(100_000, 5000), sigma=sigma, random_state=0)
        name = f"SEPC, setting {setting}"
        ours = _timed(bench, name, sepc(setting), X, y, 99.9)
        baseline = partial(
            _one_round, np.asfortranarray(X), ours["cpu"].result, bench.size(2000, 50)
        )
        bench.race(
            name, ours, "one round in NumPy, scaled up", baseline, at_least=_TARGETS[setting]
        )
        single = bench.warm(partial(fit, sepc(setting, n_jobs=1), X), 3)
        bench.seconds(f"{name}: one thread", single, "cpu")
        literal = sepc(setting, refine=False, min_size=bench.size(None, 100))
        least = bench.size(95, 90)  # A trial's box cuts tails, which few rows cannot make up for.
        _timed(bench, f"{name}, refine=False", literal, X, y, least, repeats=3, portable=False)
        if setting == "A":
            _peers(bench, name, ours, X, y)
            _growth(bench, ours, X)
        else:
            plain = SEPC(random_state=0)
            _timed(bench, f"{name}, no argument", plain, X, y, 99.9, repeats=3, portable=False)


def _timed(
    bench: Bench, name: str, model: SEPC, X: np.ndarray, y: np.ndarray, least: float, **how: int
) -> Timings:
    timings = bench.time_fit(name, model, X, **how)
    right = 100 * matched_accuracy(y, timings["cpu"].result.labels_)
    bench.check(f"{name}: rows right", right, "%", at_least=least)
    return timings


def _one_round(by_column: np.ndarray, model: SEPC, n_timed: int) -> Timing:
    """Scaled up from some trials, in the layout in which the baseline is fastest."""
    some = once(partial(literal_trials, by_column, model.width, model.sample_size_, n_timed))
    return Timing([some.median / n_timed * model.n_trials_])


def _peers(bench: Bench, name: str, ours: Timings, X: np.ndarray, y: np.ndarray) -> None:
    def right(labels: np.ndarray) -> str:
        return f"{matched_accuracy(y[: len(labels)], labels):.1%} right"

    kmeans = partial(once, partial(KMeans(5, random_state=0).fit_predict, X))
    bench.race(name, ours, "KMeans, told k", kmeans, right)
    options = "-doc.alpha 0.1 -doc.beta 0.25 -doc.w 10 -doc.fastdoc -doc.d0 20 -doc.random-seed 0"
    # ELKI may not finish the whole table, so both also run on its first rows.
    for n in bench.size([len(X), 10_000], [1000]):
        if n < len(X):
            name = f"{name}, {n:,} rows"
            ours = _timed(bench, name, sepc("A"), X[:n], y[:n], 95, portable=False)
        peer = partial(elki.run, X[:n], "subspace.DOC", options, bench.size(120, 10))
        bench.race(name, ours, "ELKI's FastDOC", peer, lambda c, n=n: right(elki.labels(c, n)))


def _growth(bench: Bench, small: Timings, X: np.ndarray) -> None:
    for table in (X, X.astype(np.float32)):
        for refine in (True, False):
            fit(sepc("A", refine=refine, n_trials=100), table)
            share = peak_bytes(partial(fit, sepc("A", refine=refine), table)) / table.nbytes
            figure = f"memory over the table's, {table.dtype}, refine={refine}"
            bench.report(figure, share, "x", at_most=1, backend="cpu")
    X = make_sepc(10 * len(X), sigma=2.0, random_state=0)[0]
    bench.growth(small, bench.time_fit(f"SEPC, {len(X):,} rows", sepc("A"), X, 3, portable=False))
