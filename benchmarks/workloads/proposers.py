"""What is lost without each proposer of boxes, and how a default fit's time grows."""

from collections.abc import Callable
from unittest import mock

import numpy as np

from benchmarks.harness.bench import Bench, fit
from benchmarks.tables.planted import boxes
from benchmarks.workloads.rare_boxes import QUICK, SHAPES
from gpusub import SEPC, STATPC
from gpusub.datasets import make_statpc
from gpusub.metrics import e4sc

_SEARCH = "gpusub.mixture.boxes.search"


def _rare(seed: int, quick: bool) -> tuple:
    n, d, size, k = QUICK if quick else SHAPES[-1]
    return SEPC(min_size=4 * size // 5), *boxes([size] * 3, n, d, k, seed, spread=0.01)


def _faint(seed: int, quick: bool) -> tuple:
    X, _, truth = make_statpc(n_dims=2, random_state=seed)
    return STATPC(), X, truth


# For each proposer: its function, a family of tables, and what gives a model, a table and a truth.
_FAMILIES: dict[str, tuple[str, str, Callable[[int, bool], tuple]]] = {
    "guided trials": (
        f"{_SEARCH}.guided_sets",
        "boxes of 0.3% in 8 of 30 columns",
        lambda seed, quick: (SEPC(), *boxes([60] * 3, 500 if quick else 20_000, 30, 8, seed)),
    ),
    "spikes": (
        f"{_SEARCH}.spike_sets",
        "boxes in 3 of 300 columns",
        lambda seed, _: (SEPC(), *boxes([430] * 3, 1500, 300, 3, seed, spread=0.03)),
    ),
    "STATPC's windows": (f"{_SEARCH}.support_sets", "faint boxes in 2 of 50 columns", _faint),
    "histograms of pairs": (f"{_SEARCH}.window_sets", "rare boxes in 4 of 40 columns", _rare),
}


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for name, (function, family, make) in _FAMILIES.items():
        scores = []
        for seed in range(bench.size(5, 1)):
            model, X, truth = make(seed, bench.quick)
            whole = fit(model.set_params(random_state=seed), X)
            with mock.patch(function, return_value=()):
                scores.append([e4sc(truth, each.clusters_) for each in (whole, fit(model, X))])
        with_it, without = np.mean(scores, axis=0)
        bench.report(f"{family}: E4SC", with_it)
        bench.report(f"{family}: E4SC without {name}", without, at_most=with_it - 0.2)
    d, k = bench.size((300, 20), (20, 1))
    pairs = {
        "columns": [boxes([52] * 4, 52, count, count // 10, 0) for count in (d, 10 * d)],
        "clusters": [
            boxes([4500 * k // count] * count, 500 * k, 50, 8, 0) for count in (k, 10 * k)
        ],
    }
    for name, tables in pairs.items():
        few, many = (
            bench.time_fit(
                f"{len(X):,} × {X.shape[1]}, {len(truth)} boxes",
                SEPC(random_state=0),
                X,
                3,
                portable=False,
            )["cpu"]
            for X, truth in tables
        )
        note = f"E4SC {e4sc(tables[1][1], many.result.clusters_):.2f}"
        bench.report(
            f"time for ten times the {name}", many.median / few.median, "x", at_most=15, note=note
        )
