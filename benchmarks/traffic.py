"""Launches, waits and copies of a fit, as the real CuPy makes them with no device.

That CuPy must be the first in its process, so each fit runs in a new one.
"""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from benchmarks.gpu_jobs import JOBS, job
from benchmarks.harness import Bench, fit, same_clusters

_LIMITS = {"launches": 2000, "host waits": 200}


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    if find_spec("cupy") is None:
        return bench.skip("launches and waits", "needs CuPy, but no GPU; run make test-cuda")
    for name, (*_, full, quick) in JOBS.items():
        is_headline = name.startswith(("SEPC", "CASH"))
        for n_rows in bench.size([full // 5, full][not is_headline :], [quick]):
            command = [sys.executable, "-m", "benchmarks.traffic", name, str(n_rows)]
            ledger = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))
            title = f"{name}, {n_rows:,} rows"
            for key, limit in _LIMITS.items():
                bench.report(f"{title}: {key}", ledger[key], at_most=limit if is_headline else None)
            note = f"table {ledger['table bytes'] / 1e6:g} MB"
            bench.report(f"{title}: to the host", ledger["bytes to host"] / 1e6, "MB", note=note)
            bench.report(f"{title}: largest grid", ledger["largest grid"], "blocks")
            bench.check(f"{title}: clusters are the cpu's", ledger["same"], at_least=1)
    return None


def _count(name: str, n_rows: int) -> dict[str, int]:
    from tests.nodevice.driver import state
    from tests.nodevice.plugin import check_shadows, cupy

    model, X = job(name, n_rows)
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
