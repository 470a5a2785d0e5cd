"""Launches, waits and copies of a fit, as the real CuPy makes them with no device.

That CuPy must be the first in its process, so each fit runs in a new one.
"""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.harness.bench import Bench, fit, same_clusters
from benchmarks.workloads.gpu_jobs import JOBS, default_fit, job
from gpusub.backends import open_matrix
from gpusub.backends.portable.trials import Draws

_LIMITS = {"launches": 2000, "host waits": 200}
_FOR_SEARCHES = _LIMITS | {"host waits": 500}  # The host plans each step from the one before.
# In full and in a quick run. The emulator gives the kernels' values, and is slow.
_ROWS = {
    **dict.fromkeys(JOBS, (1, 0)),  # These have their own sizes.
    "SEPC, 100 clusters": (1_000_000, 2000),
    "SEPC, rare groups": (1_000_000, 2000),
    "CASH, 30 planes": (5_000_000, 600),
    "CASH, many small planes": (100_000, 1500),
    "ROCAT": (100_000, 500),
    "SUBCLU": (2000, 200),
}
_GROWN = ("SEPC, 100 clusters", "CASH, 30 planes")  # also with a fifth of the rows


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    if find_spec("cupy") is None:
        return bench.skip("launches and waits", "needs CuPy, but no GPU; run make test-cuda")
    for name, (full, quick) in _ROWS.items():
        is_headline = name.startswith(("SEPC", "CASH"))
        for n_rows in bench.size([full // 5, full][name not in _GROWN :], [quick]):
            command = [sys.executable, "-m", "benchmarks.workloads.traffic", name, str(n_rows)]
            ledger = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2]))
            title = f"{name}, {ledger['rows']:,} rows"
            for key, limit in (
                _FOR_SEARCHES if "rare" in name or name in JOBS else _LIMITS
            ).items():
                bench.report(f"{title}: {key}", ledger[key], at_most=limit if is_headline else None)
            note = f"table {ledger['table bytes'] / 1e6:g} MB"
            bench.report(f"{title}: to the host", ledger["bytes to host"] / 1e6, "MB", note=note)
            bench.report(f"{title}: largest grid", ledger["largest grid"], "blocks")
            bench.check(f"{title}: clusters are the cpu's", ledger["same"], at_least=1)
    return None


def _by_the_cpu(emulate: Any) -> Any:
    """Count trials, cells and pairs by the CPU's kernels, as the emulator would take days."""
    drawn = []

    def launch(program: Any, name: str, blocks: int, threads: int, seed: int, given: Any) -> None:
        if name == "draw_sets":
            drawn[:] = int(given[0]), int(given[1])
        elif name.startswith("count_trials"):
            values, *_, width, floor, _, s, size, _, lengths, _, hits = given
            draws = Draws(drawn[0], int(s), drawn[1], drawn[1] + int(size))
            found = open_matrix(values, "cpu").trials().hits(draws, width, floor)
            lengths[1], hits[: len(found)] = len(found), found - [draws.start, 0, 0]
        elif name == "count_cells":
            columns, _, _, margin, cells, _, counts = given
            counts[:] = open_matrix(np.eye(1), "cpu").cells(columns).count(cells, margin)
        elif name == "pair_histograms":
            columns, _, pairs, counts = given
            counts[:] = open_matrix(np.eye(1), "cpu").codes(columns.T.copy()).pair_histograms(pairs)
        elif not name.startswith("screen_trials"):
            emulate(program, name, blocks, threads, seed, given)

    return launch


def _count(name: str, n_rows: int) -> dict[str, int]:
    from tests.emulator.program import Program
    from tests.nodevice.driver import state
    from tests.nodevice.plugin import check_shadows, cupy

    model, X = job(name, quick=not n_rows)[:2] if name in JOBS else default_fit(name, n_rows)
    there = cupy.asarray(X)
    state.ledger.clear()
    with mock.patch.object(
        Program, "launch", _by_the_cpu(Program.launch) if name in JOBS else Program.launch
    ):
        fitted = fit(model, there, "cuda")
    check_shadows()
    return dict(state.ledger) | {
        "rows": len(X),
        "table bytes": X.nbytes,
        "largest grid": max(blocks for _, blocks in state.launches),
        "same": same_clusters(fitted, fit(model, X)),
    }


if __name__ == "__main__":
    print(json.dumps(_count(sys.argv[1], int(sys.argv[2]))))
