"""Each whole command in a new process: the first time ever, which compiles, and later."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from sklearn.datasets import load_wine

from benchmarks.harness.bench import Bench
from benchmarks.harness.timing import Timing, once

# Each reads the table that `gpusub generate` writes.
_COMMANDS = {
    "sepc": ("table.npy", "--width 10 --min-dims 20"),
    "cash": ("table.npy", ""),
    "statpc": ("table.npy", ""),
    "subclu": ("table.npy", ""),
    "rocat": ("table.parquet", ""),
}


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    _small_file(bench)
    for method in bench.size(_COMMANDS, ["cash"]):
        with tempfile.TemporaryDirectory() as folder:
            name, flags = _COMMANDS[method]
            _command(folder, "generate", method, table := str(Path(folder, name)))
            for backend in bench.compiled:
                first, later = [], []
                for repeat in range(bench.size(3, 1)):
                    cache = str(Path(folder, f"{backend}{repeat}"))
                    job = partial(
                        _command, cache, method, table, "--backend", backend, *flags.split()
                    )
                    first += once(job).runs
                    later += once(job).runs
                bench.seconds(f"gpusub {method}: cold, compiling", Timing(first), backend)
                bench.seconds(f"gpusub {method}: cold, kernels cached", Timing(later), backend)


def _small_file(bench: Bench) -> None:
    """Beside the imports that any such tool needs. The two take turns, as times drift."""
    with tempfile.TemporaryDirectory() as folder:
        load_wine(as_frame=True).data.to_csv(path := Path(folder, "wine.csv"), index=False)
        commands = ["-m", "gpusub", "sepc", path], ["-c", "import sklearn.cluster, pandas"]
        jobs = [
            partial(subprocess.run, [sys.executable, *each], check=True, capture_output=True)
            for each in commands
        ]
        runs = [[once(job).median for job in jobs] for _ in range(bench.size(8, 2))]
    ours, theirs = (Timing(list(each)) for each in zip(*runs[1:], strict=True))
    bench.seconds("gpusub sepc on a small file", ours)
    bench.seconds("importing scikit-learn's cluster and pandas", theirs)
    bench.report(
        "a small file: time over the imports'", ours.median / theirs.median, "x", at_most=1.3
    )


def _command(cache: str, *arguments: str) -> None:
    caches = dict.fromkeys(["NUMBA_CACHE_DIR", "CUPY_CACHE_DIR", "CUDA_CACHE_PATH"], cache)
    command = [sys.executable, "-m", "gpusub", *arguments]
    done = subprocess.run(command, env=os.environ | caches, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
