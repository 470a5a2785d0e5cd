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
from benchmarks.workloads.gpu_jobs import DEFAULT_FITS, default_fit
from gpusub.backends import open_matrix
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.cells import N_BINS, in_bins
from gpusub.backends.portable.trials import Boxes, Draws
from gpusub.cash.paper.hough import enclosing_balls, halved, whole_space
from gpusub.sepc.paper.bounds import size_floor

_TARGETS = {
    "rows to Gaussians": 3,
    "histograms of pairs": 4,
    "SEPC's trials": 4,
    "CASH's cells": 4,
    "STATPC's windows": 4,
}


class Work(NamedTuple):
    """A call, with the bytes that it reads and the operations of the kernel's plain definition."""

    call: Callable[[], Any]
    n_bytes: float
    operations: float
    item_size: int  # of an operand; a vector holds four times as many bytes as floats


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    fits = {}
    for name, (*_, full, quick) in DEFAULT_FITS.items():
        model, X = default_fit(name, bench.size(full, quick))
        fits[name] = fit(model, X), X
        seconds, spent = kernel_seconds(model, X)
        bench.report(f"{name}: in kernels", 100 * spent.total() / seconds, "%")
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
        *_on_papers(bench),
    ):
        seconds = bench.warm(work.call, 3).median
        limits = {
            "memory": work.n_bytes / reading,
            "arithmetic": work.operations * work.item_size / 4 / arithmetic,
        }
        bound = max(limits, key=limits.get)
        note = f"{seconds:.3g} s; bound by {bound}"
        target = _TARGETS.get(name)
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
    pairs = np.transpose(np.triu_indices(codes.codes.shape[1], 1)).astype(np.int32)
    # Each row of each pair reads two bytes; it takes two halvings, a product, a sum and a count.
    count = partial(codes.pair_histograms, pairs)
    yield "histograms of pairs", Work(count, 2 * n * len(pairs), 5 * n * len(pairs), 4)
    some, anchors = codes.codes[:50_000], np.arange(min(n, 1000))
    nearest = partial(matrix.neighbours(some).nearest, anchors, 24)
    yield "near rows", Work(nearest, some.size, 4 * some.size * len(anchors), 1)


def _on_pieces(model: Any, X: np.ndarray) -> Iterator[tuple[str, Work]]:
    placing, matrix = model._mixture, open_matrix(X[:200_000], "cpu", 1)
    codes = matrix.encode(placing.dims, placing.edges.astype(X.dtype))
    points, normals = codes.points(placing.pieces.coordinates), placing.pieces.normals
    # A multiplication and an addition for each weight of a triangle, and for each square.
    operations = points.n_rows * normals.means.size * (points.n_axes + 3)
    yield (
        "rows to Gaussians",
        Work(partial(points.assign, normals), points.points.size, operations, 4),
    )


def _on_flats(model: Any, X: np.ndarray) -> Iterator[tuple[str, Work]]:
    matrix, flats = open_matrix(X, "cpu", 1), model._mixture[0]
    each = 4 * len(flats.dims) + 2 * len(flats.axes) + 5 * len(flats.weights)
    yield "rows to flats", Work(partial(matrix.likeliest_flat, flats), X.nbytes, each * len(X), 8)


def _others(fits: dict[str, tuple[Any, np.ndarray]]) -> Iterator[tuple[str, Work]]:
    X = fits["SEPC, 100 clusters"][1][:10_000]
    n = len(X)
    points = X[:, :4].astype(np.float64)
    density, allowed = open_matrix(points, "cpu", 1).density(0.1), np.ones((1, n), bool)
    dbscan = partial(density.dbscan, np.arange(4)[None], allowed, 10)
    yield "SUBCLU's DBSCAN", Work(dbscan, points.nbytes, 13 * n * n / 2, 8)
    values = (fits["ROCAT"][1] + 6 * np.arange(52)).astype(np.int32)
    count = partial(open_matrix(values, "cpu", 1).tallies(6 * 52).count, np.arange(len(values)))
    yield "ROCAT's counts", Work(count, 6 * values.size, 4 * values.size, 4)


def _on_papers(bench: Bench) -> Iterator[tuple[str, Work]]:
    """The three searches' kernels, on samples of the sizes that their rounds and passes have."""
    rng, count = np.random.default_rng(0), bench.size(10**7, 1000)
    X = rng.uniform(0, 100, (8192, 200)).astype(np.float32)
    matrix, (n, d), s = open_matrix(X, "cpu", 1), X.shape, 4
    yield "SEPC's index", Work(matrix.trials, X.nbytes, 7 * X.size, 4)
    # As in most of a round, no set lies in a cluster. Each column's code takes a least, a greatest,
    # a difference and a comparison; and each row drawn, ten operations on 8 bytes.
    given = Draws(0, s, 0, count), np.full(d, 10, np.float32), size_floor(80, 20, d)
    hits = partial(matrix.trials().hits, *given)
    yield "SEPC's trials", Work(hits, X.size, count * (2 * s * d + 80 * s), 1)
    # Rival boxes on the rows of their hull: they cut only its tails. Each column has two bitsets.
    X, k = rng.normal(0, 2, (50_000, 40)).astype(np.float32), bench.size(2000, 5)
    lower = rng.normal(-8, 1, 40 * k).astype(np.float32)
    boxes = Boxes(
        40 * np.arange(k + 1), np.tile(np.arange(40, dtype=np.int32), k), lower, lower + 16
    )
    index = open_matrix(X, "cpu", 1).trials(np.tile(np.float32([[-12], [12]]), 40))
    counting = partial(index.count_boxes, boxes, np.ones(k, np.int64))
    yield "SEPC's exact counts", Work(counting, k * X.size / 4, k * X.size / 4, 1)

    X, cells = rng.random((3200, 5)) - 0.5, whole_space(5)
    for _ in range(bench.size(17, 4)):
        cells = halved(cells)
    counting = partial(matrix.cells(in_bins(X)).count, enclosing_balls(cells), 1.5)
    # A product and a sum for each column and for the slack; two ends, each clipped, rounded and
    # counted; and a sum and a comparison for each bin.
    operations = cells.shape[1] * (len(X) * (2 * 6 + 2 * 5) + 2 * N_BINS)
    yield "CASH's cells", Work(counting, X.nbytes, operations, 4)

    X = rng.random((10_000, 50), np.float32)
    (n, d), lower = X.shape, X[: bench.size(1000, 10)] - np.float32(0.1)
    rank = partial(matrix.supports(X).rank, lower, lower + np.float32(0.2), 20)
    yield "STATPC's windows", Work(rank, X.nbytes, len(lower) * n * d * (2 + 3 * d / 64), 4)
