"""The memory that a job or a process takes."""

import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil


def peak_bytes(job: Callable[[], Any]) -> int:
    """The most memory that a job holds at once, in NumPy, Numba and Python allocations."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_own_bytes(command: list[str]) -> int:
    """The most resident memory of a process, without the cached pages of files; Linux only."""
    peak = 0
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=output)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                memory = process.memory_info()
                peak = max(peak, memory.rss - memory.shared)
            time.sleep(0.002)
        if process.returncode:
            output.seek(0)
            raise RuntimeError(f"The command ended with {process.returncode}: {output.read()}")
    return peak
