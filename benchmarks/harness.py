"""Timing, and the record of figures."""

import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from joblib import cpu_count

from gpusub._errors import NoGpuError
from gpusub.backends.cuda.runtime import require_gpu


class Timing(NamedTuple):
    """Seconds over several runs, and the last run's result."""

    median: float
    least: float
    most: float
    result: Any

    def __str__(self) -> str:
        return f"{self.least:.3g} to {self.most:.3g} s"


class Bench:
    """Collects figures and judges them against their targets."""

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.rows: list[dict[str, Any]] = []
        self.missed = False
        self.workload = ""

    def begin(self, workload: str) -> None:
        """Start a workload's section."""
        self.workload = workload
        print(f"\n{workload}", flush=True)

    def gpu(self) -> Any:
        """CuPy if a GPU works; else None, and a line that says so."""
        try:
            return require_gpu()
        except NoGpuError:
            return self.skip("time on a GPU", "there is none; see gpusub doctor")

    def size(self, full: Any, quick: Any) -> Any:
        """One of two settings, by mode."""
        return quick if self.quick else full

    def time(self, job: Callable[[], Any], repeats: int = 5) -> Timing:
        """Warm time: the first run is not counted."""
        job()
        runs = [once(job) for _ in range(self.size(repeats, 1))]
        seconds = [each for each, _ in runs]
        return Timing(statistics.median(seconds), min(seconds), max(seconds), runs[-1][1])

    def report(
        self,
        figure: str,
        value: float,
        unit: str = "",
        *,
        at_least: float | None = None,
        at_most: float | None = None,
        note: object = "",
    ) -> None:
        """Record a figure, and whether it meets its target."""
        verdict = ""
        if not self.quick and (at_least is not None or at_most is not None):
            met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
            target = f">= {at_least:g}" if at_most is None else f"<= {at_most:g}"
            verdict = f"{'meets' if met else 'MISSES'} {target}"
            self.missed |= not met
        self.rows.append(
            {"workload": self.workload, "figure": figure, "value": float(value), "unit": unit}
            | {"target": verdict, "note": str(note)}
        )
        print(f"  {figure:<62}{value:>12.6g} {unit:<4}{verdict:<16} {note}", flush=True)

    def skip(self, what: str, why: str) -> None:
        """Say that something was not measured."""
        print(f"  {what}: not measured; {why}", flush=True)

    def write(self, folder: Path) -> None:
        """Write ``results.json`` and ``results.md``."""
        folder.mkdir(parents=True, exist_ok=True)
        record = {"machine": _machine(), "quick": self.quick, "figures": self.rows}
        (folder / "results.json").write_text(json.dumps(record, indent=1))
        lines = [str(record["machine"]), "", "| Workload | Figure | Value | Target | Note |"]
        lines += ["| --- " * 5 + "|"] + [
            "| {workload} | {figure} | {value:.6g} {unit} | {target} | {note} |".format(**row)
            for row in self.rows
        ]
        (folder / "results.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


def once(job: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds and result of one run."""
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def peak_bytes(job: Callable[[], Any]) -> int:
    """The most memory that a job holds at once, in NumPy, Numba and Python allocations."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def cold_starts(*arguments: str) -> tuple[float, float]:
    """Seconds for a whole command in a new process: compiling its kernels, then cached."""
    with tempfile.TemporaryDirectory() as cache:

        def command() -> None:
            subprocess.run(
                [sys.executable, "-m", "gpusub", *arguments],
                env={**os.environ, "NUMBA_CACHE_DIR": cache},
                check=True,
                capture_output=True,
            )

        return once(command)[0], once(command)[0]


def _machine() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return {
        "cpu": models[0] if models else platform.processor(),
        "cores": cpu_count(),
        "python": platform.python_version(),
        **{name: version(name) for name in ("gpusub", "numpy", "numba", "scikit-learn")},
    }
