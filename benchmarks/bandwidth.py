"""How far the passes over a table are from the time of merely reading their bytes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from joblib import cpu_count

from benchmarks.cash_speed import cash, lines
from benchmarks.harness import Bench, fit
from benchmarks.sepc_speed import sepc
from gpusub.backends import Matrix, open_matrix
from gpusub.backends.portable.trials import Boxes
from gpusub.backends.types import Box
from gpusub.datasets import make_sepc

_N_BOXES = 200


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    X = make_sepc(bench.size(1_000_000, 5000), sigma=2.0, random_state=0)[0]
    points = lines(bench.size(20_000_000, 20_000))[0]
    boxes, flats = fit(sepc("A"), X), fit(flat_model := cash(min_size=len(points) // 5), points)
    found = [Box(c.dims, c.lower, c.upper) for c in boxes.clusters_]
    for backend in bench.compiled:
        wide, narrow = open_matrix(X, backend), open_matrix(points, backend)
        rate = X.nbytes / bench.warm(partial(_read, wide), 5, backend).median
        bench.report("reading an array", rate / 1e9, "GB/s", backend=backend)
        rows, width = np.arange(len(X)), np.full(X.shape[1], 10.0)
        given, need = _moved(found), np.ones(_N_BOXES, dtype=np.int64)
        jobs: dict[str, tuple[Callable[[], Any], float]] = {
            "each column's extremes": (lambda t=wide: t._with(t.values).extent, X.nbytes),
            "the rows in a box": (partial(wide.holds, found[0]), X.nbytes),
            "building SEPC's index": (partial(wide.trials, rows, width), X.nbytes),
            "counting boxes in full": (
                partial(wide.trials(rows, width).count_boxes, given, need),
                len(given.dims) * len(X) / 4,  # two bitsets for each column of each box
            ),
            "a whole SEPC fit": (partial(fit, sepc("A"), wide.values, backend), X.nbytes),
            "the rows in four flats": (
                partial(narrow.likeliest_flat, flats._mixture[0]),
                points.nbytes,
            ),
            "a whole CASH fit": (partial(fit, flat_model, narrow.values, backend), points.nbytes),
        }
        for name, (job, n_bytes) in jobs.items():
            seconds = bench.warm(job, 3, backend).median
            note = f"{n_bytes / 1e9:.2g} GB in {seconds:.3g} s"
            figure = f"{name}: time over one read"
            bench.report(figure, seconds * rate / n_bytes, "x", backend=backend, note=note)


def _read(table: Matrix) -> None:
    """A reduction that memory alone holds back."""
    if table.name == "cuda":
        table.xp.sum(table.values)
        return
    with ThreadPoolExecutor(cpu_count()) as pool:
        list(pool.map(np.max, np.array_split(table.values.view(np.int64), cpu_count())))


def _moved(found: list) -> Boxes:
    """Boxes such as trials give: each is a cluster's, a little off its centre."""
    rng, chosen = np.random.default_rng(0), [found[i % len(found)] for i in range(_N_BOXES)]
    dims, lower, upper = map(np.concatenate, zip(*chosen, strict=True))
    middle = (lower + upper) / 2 + rng.normal(size=len(dims))
    starts = np.cumsum([0, *(len(box.dims) for box in chosen)])
    return Boxes(starts, dims.astype(np.int32), middle - 8, middle + 8)
