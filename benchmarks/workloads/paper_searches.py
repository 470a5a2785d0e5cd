"""The papers' own searches (``refine=False``) on large tables. Quality is a mean over seeds."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from benchmarks.harness.bench import Bench, fit
from benchmarks.harness.memory import peak_bytes
from benchmarks.peers import elki
from benchmarks.tables.public import f1_scores
from gpusub import CASH, SEPC, STATPC
from gpusub.datasets import make_cash, make_sepc, make_statpc
from gpusub.metrics import e4sc, matched_accuracy

Made = tuple[np.ndarray, np.ndarray, list]
_SCORES: dict[type, tuple[str, Callable[[Made, Any], float]]] = {
    SEPC: ("share of rows right", lambda made, m: matched_accuracy(made[1], m.labels_)),
    CASH: ("F1", lambda made, m: np.mean(f1_scores(made[1], [c.rows for c in m.clusters_]))),
    STATPC: ("E4SC", lambda made, m: e4sc(made[2], m.clusters_)),
}


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    table = partial(make_sepc, *bench.size((1_000_000, 200), (2000, 100)), sigma=2.0)
    model = SEPC(width=10, min_dims=bench.size(20, 10))
    _search(bench, "SEPC", model, table, 0.99, times_default=3)
    _search(bench, "SEPC, no argument", SEPC(), table, 0.99)
    table = partial(make_statpc, bench.size(300_000, 300))
    _search(bench, "STATPC", STATPC(), table, 0.85, times_default=20)

    seconds = []
    for n in bench.size([10_000, 1_000_000], [400, 2000]):
        table = partial(make_cash, n, 5, dimensions=[1] * 4, noise=0, jitter=0)
        model = CASH(min_size=n // 5, max_splits=40)
        seconds.append(_search(bench, f"CASH, Figure 6, {n:,} rows", model, table, 0.97))
    bench.report("CASH, Figure 6: growth of the time", seconds[1] / seconds[0], "x", at_most=10)
    n = bench.size(300_000, 2000)
    for d, noise in bench.size([(3, 0.9), (4, 0.8), (5, 0.6)], [(3, 0.8)]):
        table = partial(make_cash, n, d, dimensions=[d - 1] * 2, noise=noise)
        model = CASH(min_size=round(0.4 * (1 - noise) * n), tolerance=0.003)
        name = f"CASH, {d} columns, {noise:.0%} noise"
        bench.report(f"{name}: seconds", _search(bench, name, model, table, 0.9), "s", at_most=60)
    table = partial(make_cash, bench.size(1_000_000, 1000), 3, dimensions=[1, 2, 2])
    _search(bench, "CASH, no argument", CASH(), table, 0.9)
    _beside_elki(bench)


def _search(
    bench: Bench,
    name: str,
    model: Any,
    table: Callable[..., Made],
    least: float,
    times_default: float | None = None,
) -> float:
    """Report a search's quality, memory and time, and return that time."""
    (score_name, score), scores, n_warnings = _SCORES[type(model)], [], 0
    for seed in reversed(range(bench.size(5, 1))):
        made = table(random_state=seed)
        model = clone(model).set_params(refine=False, random_state=seed, backend="cpu")
        with warnings.catch_warnings(record=True, action="always") as said:
            scores.append(score(made, clone(model).fit(made[0])))
        n_warnings += len(said)
    bench.report(
        f"{name}: {score_name}", np.mean(scores), at_least=least, note=f"least {min(scores):.3f}"
    )
    bench.report(f"{name}: warnings", n_warnings, at_most=0)
    X = made[0]
    share = peak_bytes(partial(fit, model, X)) / X.nbytes
    bench.report(
        f"{name}: memory over the table's", share, "x", at_most=1 if len(X) > 10**5 else None
    )
    seconds = bench.time_fit(name, model, X, 3, portable=False)["cpu"].median
    if times_default:
        default = bench.warm(partial(fit, SEPC(random_state=0), X), 3).median
        figure, note = f"{name}: time over a default SEPC fit's", f"of {default:.2g} s"
        bench.report(figure, seconds / default, "x", at_most=times_default, note=note)
    return seconds


def _beside_elki(bench: Bench) -> None:
    """ELKI runs the paper's search on all rows. Both get the same least size and thickness."""
    n, name = bench.size(10_000, 400), "CASH, four lines"
    made = X, y, _ = make_cash(n, 5, dimensions=[1] * 4, noise=0, random_state=0)
    model = CASH(min_size=n // 5, max_splits=8, tolerance=0.01, refine=False)
    ours = bench.time_fit(name, model, X, 3, portable=False)
    bench.report(f"{name}: F1", _SCORES[CASH][1](made, ours["cpu"].result))
    options = f"-cash.minpts {model.min_size} -cash.maxlevel 8 -cash.jitter 0.01"
    peer = partial(elki.run, X, "correlation.CASH", options, bench.size(120, 3))
    bench.race(name, ours, "ELKI", peer, lambda found: f"F1 {np.mean(f1_scores(y, found)):.3f}")
