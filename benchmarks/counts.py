"""What a fit does for each row, block and step: the inputs of an estimate for a larger table."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from distributed import get_client

from benchmarks.cash_speed import cash, lines
from benchmarks.cluster import two_workers
from benchmarks.harness import Bench, fit
from benchmarks.scale import partitioned
from benchmarks.sepc_speed import sepc
from benchmarks.timing import once
from gpusub.backends.cpu.table import CpuTable
from gpusub.blocks.distributed import Distributed
from gpusub.datasets import make_sepc

# For each pass that a GPU takes over: its rows, its operations a row, and its bytes a row back.
_PASSES: dict[str, Callable[..., tuple[int, int, int]]] = {
    "holds": lambda table, box: (table.n_rows, 2 * len(box.dims), 1),
    "hull": lambda table, rows, dims: (len(rows), 2 * len(dims), 8),
    "lowest_flat": lambda table, dims, flats: (
        table.n_rows,
        sum(4 * len(dims) * (flat.dimension + 1) for flat in flats),
        8,
    ),
}


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    n = bench.size(2_000_000, 20_000)
    with two_workers():
        X = make_sepc(n, sigma=2.0, dtype=np.float32, random_state=0)[0]
        _count(bench, "SEPC", lambda n: sepc("A", n_jobs=1), X)
        X = lines(10 * n)[0].astype(np.float32)
        _count(bench, "CASH", lambda n: cash(min_size=n // 5, n_jobs=1), X)


def _count(bench: Bench, name: str, model_for: Callable[[int], Any], X: np.ndarray) -> None:
    n, small = len(X), X[: len(X) // 100 + 5000]
    fixed = bench.warm(partial(fit, model_for(len(small)), small), 3).median
    with _counted() as ledger:
        seconds = once(partial(fit, model_for(n), X)).median
    bench.report(
        f"{name}: bytes read, a row", ledger["rows"] * X[0].nbytes / n, note=f"of {X[0].nbytes}"
    )
    bench.report(f"{name}: operations, a row", ledger["operations"] / n)
    bench.report(f"{name}: bytes between host and device, a row", ledger["bytes"] / n)
    rest = max(seconds - ledger["seconds"] - fixed, 0)
    bench.report(f"{name}: other work on one core, a row", 1e9 * rest / n, "ns")
    bench.report(f"{name}: the search of its samples, on one core", fixed, "s")

    client, n_partitions = get_client(), bench.size(64, 2)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "table.npy"), small)
        job = partial(
            fit, model_for(len(small)), partitioned(path, at_least=n_partitions).persist()
        )
        overhead = bench.warm(job, 3).median - fixed
        tasks = client.cluster.scheduler.n_tasks
        with mock.patch.object(
            Distributed, "get", autospec=True, side_effect=Distributed.get
        ) as get:
            job()
        tasks = client.cluster.scheduler.n_tasks - tasks
    bench.report(f"{name} on Dask: steps", get.call_count)
    bench.report(f"{name} on Dask: tasks, a partition", tasks / n_partitions)
    bench.report(f"{name} on Dask: time, a task", 1e3 * overhead / tasks, "ms")


@contextmanager
def _counted() -> Iterator[Counter]:
    ledger: Counter = Counter()

    def counting(method: Callable[..., Any], cost: Callable[..., tuple[int, int, int]]) -> Any:
        def call(*arguments: Any) -> Any:
            rows, operations, n_bytes = cost(*arguments)
            start = time.perf_counter()
            result = method(*arguments)
            ledger.update(seconds=time.perf_counter() - start, rows=rows)
            ledger.update(operations=rows * operations, bytes=rows * n_bytes)
            return result

        return call

    with ExitStack() as stack:
        for name, cost in _PASSES.items():
            patch = counting(getattr(CpuTable, name), cost)
            stack.enter_context(mock.patch.object(CpuTable, name, patch))
        yield ledger
