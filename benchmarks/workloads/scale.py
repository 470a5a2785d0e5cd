"""SEPC and CASH on a file in blocks and on Dask, against the same fit in memory."""

import shutil
import sys
import tempfile
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import psutil
from distributed import get_client
from sklearn.base import clone

from benchmarks.harness.bench import Bench, fit, same_clusters
from benchmarks.harness.cluster import received_during_search, two_workers
from benchmarks.harness.memory import peak_own_bytes
from benchmarks.harness.timing import once
from benchmarks.workloads.cash_speed import cash, lines
from benchmarks.workloads.sepc_speed import sepc
from gpusub.datasets import make_sepc
from gpusub.metrics import matched_accuracy
from gpusub.tables.memory import scratch_folder

_PARTITION_BYTES = 256 << 20
_NEEDED_BYTES = 14e9  # of memory and of disk, for the table of 4 GB and its copies


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    room = min(psutil.virtual_memory().available, shutil.disk_usage(scratch_folder()).free)
    if not bench.quick and room < _NEEDED_BYTES:
        return bench.skip("a file of 4 GB", "it needs 14 GB of memory, and as much in TMPDIR")
    with tempfile.TemporaryDirectory(dir=scratch_folder()) as folder, two_workers():
        path = Path(folder, "table.npy")
        n, limit = bench.size((2_500_000, "1GB"), (30_000, "160MB"))
        X, y, _ = make_sepc(n, sigma=2.0, random_state=0)
        expected = _three_ways(bench, "SEPC", sepc("A"), X, path, limit)
        bench.check(
            "SEPC: rows right", 100 * matched_accuracy(y, expected.labels_), "%", at_least=99.9
        )
        pd.DataFrame(X, copy=False).add_prefix("x").to_parquet(path.with_suffix(".parquet"))
        X = X[: n // 10].copy()
        _files(bench, path, limit, expected)
        literal = sepc("A", refine=False, n_trials=bench.size(None, 2000))
        _three_ways(bench, "SEPC, refine=False", literal, X, path, bench.size("200MB", "10MB"))
        n, limit = bench.size((25_000_000, "250MB"), (100_000, "10MB"))
        _three_ways(bench, "CASH", cash(min_size=n // 5), lines(n)[0], path, limit)
    return None


def partitioned(path: Path, n_rows: int | None = None, at_least: int = 2) -> da.Array:
    """The first rows of an ``.npy`` file, which the workers read."""
    X = np.load(path, mmap_mode="r")[:n_rows]
    ends = np.linspace(0, len(X), 1 + max(at_least, -(-X.nbytes // _PARTITION_BYTES))).astype(int)
    return da.concatenate(
        [
            da.from_delayed(dask.delayed(_read)(path, a, b), (b - a, X.shape[1]), X.dtype)
            for a, b in pairwise(ends)
        ]
    )


def _read(path: Path, start: int, stop: int) -> np.ndarray:
    return np.array(np.load(path, mmap_mode="r")[start:stop])


def _three_ways(bench: Bench, name: str, model: Any, X: np.ndarray, path: Path, limit: str) -> Any:
    """Report a fit in memory, in blocks and on Dask, and give the first."""
    np.save(path, X)
    name = f"{name}, {X.nbytes / 1e9:.2g} GB"
    whole = bench.time_fit(f"{name} in memory", model, X, 3, portable=False)
    limited = clone(model).set_params(memory_limit=limit)
    ways = {
        "in blocks": bench.time_fit(f"{name} in {limit}", limited, path, 3, portable=model.refine)
    }
    ways["on Dask"] = bench.time_fit(
        f"{name} on Dask", model, partitioned(path).persist(), 3, portable=False
    )
    sizes = []
    for n in (len(X) // 10, len(X)):
        part = clone(model).set_params(min_size=model.min_size and n // 5)
        sizes.append(received_during_search(get_client(), partial(fit, part, partitioned(path, n))))
    figure = f"{name} on Dask: bytes to the client for ten times the rows"
    note = f"{sizes[0] / 1e3:,.0f} kB, then {sizes[1] / 1e3:,.0f} kB"
    bench.report(
        figure, sizes[1] / sizes[0], "x", at_most=1.25 if model.refine else None, note=note
    )
    for way, timings in ways.items():
        for backend in bench.compiled:
            ratio = timings[backend].median / whole[backend].median
            bench.report(f"{name} {way}: time over that in memory", ratio, "x", backend=backend)
        same = same_clusters(timings["cpu"].result, whole["cpu"].result)
        bench.check(f"{name} {way}: the same clusters", same, at_least=1)
    return whole["cpu"].result


def _files(bench: Bench, path: Path, limit: str, expected: Any) -> None:
    """Parquet's time, and the memory of a whole command that also writes its results."""
    parquet = path.with_suffix(".parquet")
    timing = once(partial(fit, sepc("A", memory_limit=limit), parquet))
    bench.seconds(f"SEPC, Parquet in {limit}", timing, "cpu")
    bench.check(
        "SEPC, Parquet: the same clusters", same_clusters(timing.result, expected), at_least=1
    )
    if sys.platform != "linux":
        return bench.skip("a command's own memory", "only Linux tells it from cached pages")
    flags = f"--width 10 --min-dims 20 --backend cpu --memory-limit {limit} --out".split()
    for file in bench.size([path, parquet], [path]):
        command = [sys.executable, "-m", "gpusub", "sepc", file, *flags, path.with_name("out")]
        figure = f"gpusub sepc {file.name} --memory-limit {limit} --out: own memory"
        bench.report(figure, peak_own_bytes(command) / 1e6, "MB", at_most=1000, backend="cpu")
    return parquet.unlink()
