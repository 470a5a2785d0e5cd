"""SEPC on the paper's 100,000 × 200 workload, with the paper's arguments."""

from functools import partial

import numpy as np

from benchmarks.harness.bench import Bench, Timings, fit
from benchmarks.harness.memory import peak_bytes
from gpusub import SEPC
from gpusub.datasets import make_sepc
from gpusub.metrics import matched_accuracy

# Each setting's sigma and arguments (Olson and Lyons 2010, section 5.2).
SETTINGS = {
    "A": (2.0, {"width": 10, "beta": 0.25, "min_dims": 20}),
    "B": ((2.0, 4.0), {"width": 15, "beta": 0.35, "min_dims": 20}),
}


def sepc(setting: str, **more: object) -> SEPC:
    """A model at one of the paper's settings."""
    return SEPC(**{"random_state": 0, **SETTINGS[setting][1], **more})


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for setting, (sigma, _) in SETTINGS.items():
        X, y, _ = make_sepc(bench.size(100_000, 5000), sigma=sigma, random_state=0)
        name = f"SEPC, setting {setting}"
        ours = _timed(bench, name, sepc(setting), X, y, 99.9)
        single = bench.warm(partial(fit, sepc(setting, n_jobs=1), X), 3)
        bench.seconds(f"{name}: one thread", single, "cpu")
        literal = sepc(setting, refine=False, min_size=bench.size(None, 100))
        least = bench.size(95, 90)  # A trial's box cuts tails, which few rows cannot make up for.
        _timed(bench, f"{name}, refine=False", literal, X, y, least, repeats=3, portable=False)
        if setting == "A":
            _growth(bench, ours, X)


def _timed(
    bench: Bench, name: str, model: SEPC, X: np.ndarray, y: np.ndarray, least: float, **how: int
) -> Timings:
    timings = bench.time_fit(name, model, X, **how)
    right = 100 * matched_accuracy(y, timings["cpu"].result.labels_)
    bench.check(f"{name}: rows right", right, "%", at_least=least)
    return timings


def _growth(bench: Bench, small: Timings, X: np.ndarray) -> None:
    for table in (X, X.astype(np.float32)):
        for refine in (True, False):
            fit(sepc("A", refine=refine, n_trials=100), table)
            share = peak_bytes(partial(fit, sepc("A", refine=refine), table)) / table.nbytes
            figure = f"memory over the table's, {table.dtype}, refine={refine}"
            bench.report(figure, share, "x", at_most=1, backend="cpu")
    X = make_sepc(10 * len(X), sigma=2.0, random_state=0)[0]
    bench.growth(small, bench.time_fit(f"SEPC, {len(X):,} rows", sepc("A"), X, 3, portable=False))
