"""Launches, waits and copies of a fit, as the real CuPy makes them with no device.

That CuPy must be the first in its process, so each fit runs in a new one.
"""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from benchmarks.harness.bench import Bench, fit, same_clusters
from benchmarks.workloads.gpu_jobs import job

_LIMITS = {"launches": 2000, "host waits": 200}
_FOR_PIECES = _LIMITS | {"host waits": 500}  # Each step of their fit needs the host's solves.
# In full and in a quick run. The emulator gives the kernels' values, and is slow.
_ROWS = {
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
            title = f"{name}, {n_rows:,} rows"
            for key, limit in (_FOR_PIECES if "rare" in name else _LIMITS).items():
                bench.report(f"{title}: {key}", ledger[key], at_most=limit if is_headline else None)
            note = f"table {ledger['table bytes'] / 1e6:g} MB"
            bench.report(f"{title}: to the host", ledger["bytes to host"] / 1e6, "MB", note=note)
            bench.report(f"{title}: largest grid", ledger["largest grid"], "blocks")
            bench.check(f"{title}: clusters are the cpu's", ledger["same"], at_least=1)
    return None


def _count(name: str, n_rows: int) -> dict[str, int]:
    from tests.nodevice.driver import state
    from tests.nodevice.plugin import check_shadows, cupy

    model, X, _ = job(name, n_rows)
    there = cupy.asarray(X)
    state.ledger.clear()
    fitted = fit(model, there, "cuda")
    check_shadows()
    return dict(state.ledger) | {
        "table bytes": X.nbytes,
        "largest grid": max(blocks for _, blocks in state.launches),
        "same": same_clusters(fitted, fit(model, X)),
    }


if __name__ == "__main__":
    print(json.dumps(_count(sys.argv[1], int(sys.argv[2]))))
