"""CASH against ELKI's, and its growth in rows and columns."""

from functools import partial

import numpy as np

from benchmarks.harness.bench import Bench, fit
from benchmarks.harness.memory import peak_bytes
from benchmarks.peers import elki
from benchmarks.tables.public import DATA, NO_DATA, f1_scores, labelled
from gpusub import CASH
from gpusub.datasets import make_cash

cash = partial(CASH, random_state=0)


def lines(n: int, d: int = 5, count: int = 4) -> tuple[np.ndarray, np.ndarray]:
    """The paper's workload for speed (section 4.1)."""
    return make_cash(n, d, dimensions=[1] * count, noise=0, random_state=0)[:2]


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    n = bench.size(10_000, 400)
    _against_elki(bench, "four lines", *lines(n), (n // 5, 8, 0.01), target=100)
    if DATA.is_dir():
        _against_elki(bench, "DS2_noise", *labelled("elki/DS2_noise.txt"), (300, 10, 0.05), 30)
        _against_elki(bench, "DS1", *labelled("elki/DS1.txt"), (40, 10, 3), target=10)
    else:
        bench.skip("DS1 and DS2_noise", NO_DATA)
    _growth(bench)


def _against_elki(
    bench: Bench, name: str, X: np.ndarray, y: np.ndarray, settings: tuple, target: float
) -> None:
    def f1(clusters: list[np.ndarray]) -> float:
        return np.mean(f1_scores(y, clusters))

    name, (min_size, levels, tolerance) = f"CASH, {name}", settings
    ours = bench.time_fit(name, cash(min_size=min_size, tolerance=tolerance), X)
    quality = f1([c.rows for c in ours["cpu"].result.clusters_])
    bench.check(f"{name}: F1", quality, at_least=0.99)
    options = f"-cash.minpts {min_size} -cash.maxlevel {levels} -cash.jitter {tolerance}"
    peer = partial(elki.run, X, "correlation.CASH", options, bench.size(300, 3))
    theirs = bench.race(name, ours, "ELKI", peer, lambda found: f"F1 {f1(found):.3f}", target)
    if theirs is not None:
        bench.report(f"{name}: F1 above ELKI's", quality - f1(theirs), at_least=0)


def _growth(bench: Bench) -> None:
    bench.growth(
        *(
            bench.time_fit(f"CASH, four lines, {n:,} rows", cash(min_size=n // 5), lines(n)[0])
            for n in bench.size([10**5, 10**6], [10**3, 10**4])
        )
    )
    peaks = [
        peak_bytes(partial(fit, cash(), lines(n)[0]))
        for n in bench.size([10**5, 10**6], [10**3, 10**4])
    ]
    bench.report("memory for ten times the rows", peaks[1] / peaks[0], "x", at_most=10)
    columns = bench.size([5, 10, 20, 30, 40, 50], [5, 10])
    tables = (lines(10_000, d, count=1)[0] for d in columns)
    seconds = [bench.warm(partial(fit, cash(min_size=5000), X)).median for X in tables]
    slope, note = np.polyfit(np.log(columns), np.log(seconds), 1)[0], f"up to {seconds[-1]:.3f} s"
    bench.report("one line: exponent of d", slope, at_most=2.5, backend="cpu", note=note)
