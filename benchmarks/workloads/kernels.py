"""Each CPU kernel's part in default fits, and how near it comes to the machine's limits.

A kernel cannot be faster than memory delivers its bytes, nor than a core does its arithmetic. Both
rates are measured in the same run, on one thread, and the slower of the two is the limit.
"""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from benchmarks.harness.bench import Bench, fit
from benchmarks.harness.timing import once
from benchmarks.workloads.gpu_jobs import JOBS, job
from gpusub.backends import open_matrix
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.near_flats import N_BANDS
from gpusub.backends.portable.trials import Boxes


class Work(NamedTuple):
    """A call, with the bytes that it reads and the operations of the kernel's plain definition."""

    call: Callable[[], Any]
    n_bytes: float
    operations: float
    item_size: int  # of an operand; a vector holds four times as many bytes as floats


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    fits = {}
    for name, (*_, full, quick) in JOBS.items():
        model, X, _ = job(name, bench.size(full, quick))
        fits[name] = fit(model, X), X
        seconds, spent = kernel_seconds(model, X)
        for kernel, own in spent.most_common(4):
            bench.report(
                f"{name}: in {kernel}", 100 * own / seconds, "%", note=f"of {seconds:.3g} s"
            )
    reading, arithmetic = _rates(bench)
    bench.report("one thread reads", reading / 1e9, "GB/s")
    bench.report("one thread multiplies matrices at", arithmetic / 1e9, "G operations/s")
    for name, work in (
        *_on_boxes(*fits["SEPC, 100 clusters"]),
        *_on_pieces(*fits["SEPC, rare groups"]),
        *_on_flats(*fits["CASH, 30 planes"]),
        *_others(fits),
    ):
        seconds = bench.warm(work.call, 3).median
        limits = {
            "memory": work.n_bytes / reading,
            "arithmetic": work.operations * work.item_size / 4 / arithmetic,
        }
        bound = max(limits, key=limits.get)
        note = f"{seconds:.3g} s; bound by {bound}"
        target = 3 if name == "rows to pieces" else None
        figure = f"{name}: time over the limit"
        bench.report(figure, seconds / limits[bound], "x", at_most=target, note=note)


def kernel_seconds(model: Any, X: np.ndarray) -> tuple[float, Counter]:
    """A warm fit's seconds on one thread, and those in each compiled kernel."""
    spent, real = Counter(), Threads.map

    def timed(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = real(*arguments)
        spent[sys._getframe(1).f_code.co_qualname] += time.perf_counter() - start
        return result

    with mock.patch.object(Threads, "map", timed):
        return once(partial(fit, clone(model).set_params(n_jobs=1), X)).median, spent


def _rates(bench: Bench) -> tuple[float, float]:
    large = np.ones(bench.size(1 << 27, 1 << 20), np.int64)
    square = np.ones((side := bench.size(2048, 128), side), np.float32)
    with threadpool_limits(1):
        product = bench.warm(partial(np.matmul, square, square)).median
    return large.nbytes / bench.warm(large.max).median, 2 * side**3 / product


def _on_boxes(model: Any, X: np.ndarray) -> Iterator[tuple[str, Work]]:
    matrix, n, placing = open_matrix(X, "cpu", 1), len(X), model._mixture
    encode = partial(matrix.encode, placing.dims, placing.edges.astype(X.dtype))
    codes, lookups, rows = encode(), placing.lookups, np.arange(n)
    cells, sums, owners = codes.codes.size, n * len(lookups.dims), codes.assign(lookups) + 1
    yield "each column's extremes", Work(lambda: matrix.like(X).extent, X.nbytes, 2 * X.size, 4)
    yield "cells to bins", Work(encode, X.nbytes + cells, 7 * cells, 4)
    yield "rows to boxes", Work(partial(codes.assign, lookups), cells, 2 * sums, 4)
    count = partial(codes.histograms, rows, owners, int(owners.max()) + 1)
    yield "histograms", Work(count, cells + 12 * n, cells, 4)
    some, anchors = codes.codes[:50_000], np.arange(min(n, 1000))
    nearest = partial(matrix.neighbours(some).nearest, anchors, 24)
    yield "near rows", Work(nearest, some.size, 4 * some.size * len(anchors), 1)
    index = matrix.trials
    yield "SEPC's index", Work(index, X.nbytes, 7 * X.size, 4)
    ends = ((c.dims, c.lower, c.upper) for c in model.clusters_)
    dims, lower, upper = map(np.concatenate, zip(*ends, strict=True))
    starts = np.cumsum([0, *(len(c.dims) for c in model.clusters_)])
    boxes = Boxes(starts, dims.astype(np.int32), lower.astype(X.dtype), upper.astype(X.dtype))
    count = partial(index().count_boxes, boxes, np.ones(len(starts) - 1, np.int64))
    yield "SEPC's trials", Work(count, len(dims) * n / 4, len(dims) * n / 4, 1)  # two bitsets each


def _on_pieces(model: Any, X: np.ndarray) -> Iterator[tuple[str, Work]]:
    placing, matrix = model._mixture, open_matrix(X[:200_000], "cpu", 1)
    codes = matrix.encode(placing.dims, placing.edges.astype(X.dtype))
    points, normals = codes.points(placing.pieces.coordinates), placing.pieces.normals
    # A multiplication and an addition for each weight of a triangle, and for each square.
    operations = points.n_rows * normals.means.size * (points.n_axes + 3)
    yield "rows to pieces", Work(partial(points.assign, normals), points.points.size, operations, 4)


def _on_flats(model: Any, X: np.ndarray) -> Iterator[tuple[str, Work]]:
    matrix, flats, rng = open_matrix(X, "cpu", 1), model._mixture[0], np.random.default_rng(0)
    each = 4 * len(flats.dims) + 2 * len(flats.axes) + 5 * len(flats.weights)
    yield "rows to flats", Work(partial(matrix.likeliest_flat, flats), X.nbytes, each * len(X), 8)
    some, count = X[:20_000], min(len(X), 2000)
    axes = np.linalg.qr(rng.normal(size=(count, 3, 2)))[0].mT.astype(np.float32)
    limits = np.geomspace(1e-6, 1e-2, N_BANDS, dtype=np.float32)
    flags = partial(matrix.near_flats(some.T).flags, X[:count], axes, limits)
    yield "proposed flats", Work(flags, some.nbytes, (25 + 4 * N_BANDS) * count * len(some), 4)


def _others(fits: dict[str, tuple[Any, np.ndarray]]) -> Iterator[tuple[str, Work]]:
    X = fits["SEPC, 100 clusters"][1][:10_000]
    matrix, (n, d), lower = open_matrix(X, "cpu", 1), X.shape, X[:1000] - np.float32(0.1)
    rank = partial(matrix.supports(X).rank, lower, lower + np.float32(0.2), 20)
    yield "STATPC's windows", Work(rank, X.nbytes, len(lower) * n * d * (2 + 3 * d / 64), 4)
    points = X[:, :4].astype(np.float64)
    density, allowed = open_matrix(points, "cpu", 1).density(0.1), np.ones((1, n), bool)
    dbscan = partial(density.dbscan, np.arange(4)[None], allowed, 10)
    yield "SUBCLU's DBSCAN", Work(dbscan, points.nbytes, 13 * n * n / 2, 8)
    values = (fits["ROCAT"][1] + 6 * np.arange(52)).astype(np.int32)
    count = partial(open_matrix(values, "cpu", 1).tallies(6 * 52).count, np.arange(len(values)))
    yield "ROCAT's counts", Work(count, 6 * values.size, 4 * values.size, 4)
