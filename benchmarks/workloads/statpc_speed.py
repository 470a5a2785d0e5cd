"""STATPC against ELKI's P3C and a Gaussian mixture, and its growth in rows."""

from functools import partial

import numpy as np
from sklearn.mixture import GaussianMixture

from benchmarks.harness.bench import Bench, fit
from benchmarks.harness.memory import peak_bytes
from benchmarks.harness.timing import once
from benchmarks.peers import elki
from benchmarks.tables.public import DATA, opensubspace
from gpusub import STATPC
from gpusub.datasets import make_statpc
from gpusub.metrics import e4sc

MODEL = STATPC(random_state=0)


def row_f1(truth: list, found: list[np.ndarray]) -> float:
    """E4SC on rows alone, for a peer whose columns are not read."""
    return e4sc([(rows, [0]) for rows, _ in truth], [(rows, [0]) for rows in found])


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    if DATA.is_dir() and not bench.quick:
        for name in ("D10", "D20", "D50"):
            _compare(bench, f"STATPC, {name}", *opensubspace(name))
    else:
        X, _, truth = make_statpc(*bench.size((1500, 20), (300, 12)), random_state=0)
        _compare(bench, "STATPC, generated", X, [(c.rows, c.dims) for c in truth])

    timings, peaks = [], []
    for n in bench.size([10_000, 100_000], [300, 3000]):
        X, _, truth = make_statpc(n, n_dims=6, random_state=0)
        timings.append(bench.time_fit(name := f"STATPC, {n:,} × 50", MODEL, X, 3))
        bench.check(
            f"{name}: E4SC", e4sc(truth, timings[-1]["cpu"].result.clusters_), at_least=0.85
        )
        peaks.append(peak_bytes(partial(fit, MODEL, X)))
        bench.report(f"{name}: memory", peaks[-1] / 1e6, "MB", backend="cpu")
    bench.growth(*timings)
    bench.report("memory for ten times the rows", peaks[1] / peaks[0], "x", at_most=12)


def _compare(bench: Bench, name: str, X: np.ndarray, truth: list) -> None:
    ours = bench.time_fit(name, MODEL, X)
    found = ours["cpu"].result.clusters_
    note = f"on rows {row_f1(truth, [c.rows for c in found]):.3f}"
    bench.report(f"{name}: E4SC", e4sc(truth, found), at_least=0.85, note=note)
    mixture = GaussianMixture(len(truth), covariance_type="diag", random_state=0)

    def on_rows(labels: np.ndarray) -> str:
        return f"on rows {row_f1(truth, [np.flatnonzero(labels == k) for k in set(labels)]):.3f}"

    peer = partial(once, partial(mixture.fit_predict, X))
    bench.race(name, ours, "a diagonal GaussianMixture", peer, on_rows)
    p3c = partial(elki.run, X, "subspace.P3C", "", bench.size(30, 5))
    bench.race(name, ours, "ELKI's P3C", p3c, lambda rows: f"on rows {row_f1(truth, rows):.3f}")
