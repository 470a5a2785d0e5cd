"""CASH against ELKI's, and its growth in rows and columns."""

import warnings
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from benchmarks import elki
from benchmarks.data import DATA, NO_DATA, f1_scores, labelled
from benchmarks.harness import Bench, peak_bytes
from gpusub import CASH
from gpusub.datasets import make_cash


def fit(X: np.ndarray, **arguments: object) -> CASH:
    """A whole fit. In noise the search is often incomplete, and says so."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return CASH(**{"random_state": 0, "backend": "cpu", **arguments}).fit(X)


def lines(n: int, d: int = 5, count: int = 4) -> tuple[np.ndarray, np.ndarray]:
    """The paper's workload for speed (section 4.1)."""
    return make_cash(n, d, dimensions=[1] * count, noise=0, random_state=0)[:2]


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    n = bench.size(10_000, 400)
    _against_elki(bench, "four lines", *lines(n), (n // 5, 8, 0.01), target=30)
    if DATA.is_dir():
        _against_elki(bench, "DS2_noise", *labelled("elki/DS2_noise.txt"), (300, 10, 0.05), 30)
        _against_elki(bench, "DS1", *labelled("elki/DS1.txt"), (40, 10, 3), target=10)
    else:
        bench.skip("DS1 and DS2_noise", NO_DATA)
    _growth(bench)

    noise = np.random.default_rng(0).random((2000, 5))
    for cells in bench.size([10**6, 10**7], [10**4]):
        peak = peak_bytes(partial(fit, noise, max_cells=cells))
        bench.report(f"memory, {cells:.0e} cells of noise", peak / 1e6, "MB")
    if bench.gpu() is not None:
        cpu, cuda = (
            bench.time(partial(fit, noise, min_size=20, backend=b), 3) for b in ("cpu", "cuda")
        )
        bench.report("noise: cpu time over cuda time", cpu.median / cuda.median, "x", note=cuda)


def _against_elki(
    bench: Bench, name: str, X: np.ndarray, y: np.ndarray, settings: tuple, target: float
) -> None:
    min_size, levels, tolerance = settings
    ours = bench.time(partial(fit, X, min_size=min_size, tolerance=tolerance))
    quality = np.mean(f1_scores(y, [c.rows for c in ours.result.clusters_]))
    bench.report(f"{name}: warm", ours.median, "s", note=f"{ours}; F1 {quality:.3f}")
    if not elki.available():
        return bench.skip(f"{name}: ELKI", elki.NO_ELKI)
    options = f"-cash.minpts {min_size} -cash.maxlevel {levels} -cash.jitter {tolerance}"
    if (peer := elki.run(X, "correlation.CASH", options, limit := bench.size(300, 3))) is None:
        return bench.skip(f"{name}: ELKI", f"it did not finish in {limit} s")
    theirs = np.mean(f1_scores(y, peer.clusters))
    bench.report(f"{name}: ELKI", peer.seconds, "s", note=f"F1 {theirs:.3f}")
    bench.report(f"{name}: F1 above ELKI's", quality - theirs, at_least=0)
    return bench.report(f"{name}: ratio", peer.seconds / ours.median, "x", at_least=target)


def _growth(bench: Bench) -> None:
    sizes = bench.size([10**4, 10**5, 10**6], [10**3, 10**4])
    seconds = [bench.time(partial(fit, lines(n)[0], min_size=n // 5), 3).median for n in sizes]
    bench.report(f"four lines, {sizes[-1]} rows", seconds[-1], "s")
    bench.report("time for the last tenfold of rows", seconds[-1] / seconds[-2], "x", at_most=12)
    columns = bench.size([5, 10, 20, 30, 40, 50], [5, 10])
    tables = (lines(10_000, d, count=1)[0] for d in columns)
    seconds = [bench.time(partial(fit, X, min_size=5000)).median for X in tables]
    slope = np.polyfit(np.log(columns), np.log(seconds), 1)[0]
    bench.report(
        "one line: exponent of d", slope, at_most=2.5, note=f"{seconds[-1]:.3f} s at the last"
    )
