"""STATPC against the paper's own search and ELKI's P3C, and its growth in rows."""

from functools import partial

import numpy as np

from benchmarks import elki
from benchmarks.data import DATA, NO_DATA, opensubspace
from benchmarks.harness import Bench, once, peak_bytes
from gpusub import STATPC
from gpusub.datasets import make_statpc
from gpusub.metrics import e4sc


def fit(X: np.ndarray, **arguments: object) -> STATPC:
    """A whole fit."""
    return STATPC(**{"random_state": 0, "backend": "cpu", **arguments}).fit(X)


def row_f1(truth: list, found: list[np.ndarray]) -> float:
    """E4SC on rows alone, for a peer whose columns are not read."""
    return e4sc([(rows, [0]) for rows, _ in truth], [(rows, [0]) for rows in found])


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    if bench.quick:
        X, _, truth = make_statpc(150, 12, random_state=0)
        _compare(bench, "generated", X, [(c.rows, c.dims) for c in truth])
    elif DATA.is_dir():
        for name in ("D10", "D20", "D50"):
            _compare(bench, name, *opensubspace(name))
    else:
        bench.skip("D20 and D50", NO_DATA)

    figures = []
    for n in bench.size([10_000, 100_000], [300, 3000]):
        X, _, truth = make_statpc(n, n_dims=6, random_state=0)
        warm, peak = bench.time(partial(fit, X), 3), peak_bytes(partial(fit, X))
        note = f"{peak / 1e6:.0f} MB; E4SC {e4sc(truth, warm.result.clusters_):.3f}"
        bench.report(f"{n} × 50", warm.median, "s", note=note)
        figures.append((warm.median, peak))
    for name, ratio in zip(("time", "memory"), np.divide(figures[1], figures[0]), strict=True):
        bench.report(f"{name} for ten times the rows", ratio, "x", at_most=12)
    if bench.gpu() is not None:
        cuda = bench.time(partial(fit, X, backend="cuda"), 3)
        bench.report("cpu time over cuda time", warm.median / cuda.median, "x", note=cuda)


def _compare(bench: Bench, name: str, X: np.ndarray, truth: list) -> None:
    def quality(model: STATPC) -> str:
        rows = row_f1(truth, [c.rows for c in model.clusters_])
        return f"E4SC {e4sc(truth, model.clusters_):.3f}, on rows {rows:.3f}"

    warm = bench.time(partial(fit, X))
    bench.report(f"{name}: warm", warm.median, "s", note=f"{warm}; {quality(warm.result)}")
    seconds, literal = once(partial(fit, X, backend="portable", refine=False))
    bench.report(f"{name}: portable, refine=False", seconds, "s", note=quality(literal))
    bench.report(
        f"{name}: ratio", seconds / warm.median, "x", at_least=None if name == "D10" else 10
    )
    if not elki.available():
        return bench.skip(f"{name}: ELKI's P3C", elki.NO_ELKI)
    if (peer := elki.run(X, "subspace.P3C", "", limit := bench.size(60, 5))) is None:
        return bench.skip(f"{name}: ELKI's P3C", f"it did not finish in {limit} s")
    note = f"on rows {row_f1(truth, peer.clusters):.3f}"
    return bench.report(f"{name}: ELKI's P3C", peer.seconds, "s", note=note)
