"""Each whole command in a new process: the first time ever, which compiles, and later."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.harness import Bench
from benchmarks.timing import Timing, once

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


def _command(cache: str, *arguments: str) -> None:
    caches = dict.fromkeys(["NUMBA_CACHE_DIR", "CUPY_CACHE_DIR", "CUDA_CACHE_PATH"], cache)
    command = [sys.executable, "-m", "gpusub", *arguments]
    done = subprocess.run(command, env=os.environ | caches, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
