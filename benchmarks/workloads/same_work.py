"""The same work: each paper's kernel against NumPy, on the same rows and on one thread."""

from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness.bench import SAME_WORK, Bench
from benchmarks.harness.timing import once
from gpusub.backends import Matrix, open_matrix
from gpusub.backends.portable.cells import in_bins
from gpusub.backends.portable.trials import Draws
from gpusub.cash.paper.hough import enclosing_balls, halved, whole_space
from gpusub.datasets import make_cash, make_sepc, make_statpc
from gpusub.sepc.paper.bounds import size_floor
from gpusub.statpc.paper.candidates import windows

_MIN_DIMS, _WIDTH = 20, 10.0  # the paper's first setting

# A table, the work on it, and a baseline if the kernel's portable definition is not a fair one.
Job = tuple[np.ndarray, Callable[[Matrix], np.ndarray], Callable[[], np.ndarray] | None]


def run(bench: Bench) -> None:
    """Both sides start from the bare table, so the time includes any index."""
    rng = np.random.default_rng(0)
    for name, make in [
        ("SEPC's trials", _trials),
        ("CASH's cells", _cells),
        ("STATPC's windows", _windows),
    ]:
        X, work, baseline = make(bench, rng)
        ours = {b: bench.warm(partial(_on, X, b, work), 3, b) for b in bench.compiled}
        for backend, timing in ours.items():
            bench.seconds(name, timing, backend)
        with threadpool_limits(1):
            peer = partial(once, baseline or partial(_on, X, "portable", work))
            expected = bench.race(name, ours, "NumPy", peer, kind=SAME_WORK)
        for backend, timing in ours.items():
            unlike = np.count_nonzero(timing.result != expected)
            bench.check(f"{name}: counts unlike NumPy's", unlike, at_most=0, backend=backend)


def numpy_trials(X: np.ndarray, by_column: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Figure 3. A trial of too few columns is skipped, and a row that fails is not read again."""
    counts = np.zeros(samples.shape[1], dtype=np.int64)
    for first in range(0, len(counts), 256):
        sets = X[samples[:, first : first + 256]]
        least, greatest = sets.min(axis=0), sets.max(axis=0)
        congregates = greatest - least <= _WIDTH
        for i in np.flatnonzero(congregates.sum(axis=1) >= _MIN_DIMS):
            rows = None
            for j in np.flatnonzero(congregates[i]):
                own = by_column[j] if rows is None else by_column[j].take(rows)
                met = (own >= greatest[i, j] - _WIDTH) & (own <= least[i, j] + _WIDTH)
                rows = np.flatnonzero(met) if rows is None else rows[met]
            counts[first + i] = len(rows)
    return counts


def _on(X: np.ndarray, backend: str, work: Callable[[Matrix], np.ndarray]) -> np.ndarray:
    matrix = open_matrix(X, backend, n_jobs=1)
    with matrix.in_use():
        return work(matrix)


def _trials(bench: Bench, rng: np.random.Generator) -> Job:
    X = make_sepc(bench.size(100_000, 2000), sigma=2.0, random_state=0)[0]
    draws, d = Draws(0, 4, 0, bench.size(100_000, 500)), X.shape[1]
    samples, floor = draws.sets(np.arange(draws.stop), len(X)), size_floor(1, _MIN_DIMS, d)
    return (
        X,
        lambda m: m.trials().hits(draws, np.full(d, _WIDTH), floor)[:, 2],
        lambda: (counts := numpy_trials(X, X.T.copy(), samples))[counts > 0],
    )


def _cells(bench: Bench, rng: np.random.Generator) -> Job:
    X, cells = make_cash(10_000, random_state=0)[0] - 0.5, whole_space(5)
    for _ in range(bench.size(11, 4)):
        cells = halved(cells)
    return X, lambda m: m.cells(in_bins(X)).count(enclosing_balls(cells), 1.5), None


def _windows(bench: Bench, rng: np.random.Generator) -> Job:
    X = make_statpc(bench.size(10_000, 300), random_state=0)[0].astype(np.float32)
    anchors = X[rng.integers(len(X), size=bench.size(300, 5))]
    lower, upper = (each.reshape(-1, X.shape[1]).astype(np.float32) for each in windows(anchors))
    return X, lambda m: m.supports(X).rank(lower, upper, 20)[1], None
