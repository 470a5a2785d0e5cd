"""How much of a fit a GPU can take over; and on a GPU, its time and each kernel's bandwidth."""

from collections import defaultdict
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.gpu_jobs import JOBS, job
from benchmarks.harness import Bench, fit
from benchmarks.kernels import kernel_seconds
from benchmarks.timing import once
from gpusub.backends.cuda import launching, runtime


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for name, (*_, full, quick) in JOBS.items():
        model, X = job(name, bench.size(full, quick))
        bench.time_fit(name, model, X, 3, portable=False)
        if name.startswith(("SEPC", "CASH")):
            seconds, inside = np.median([_in_kernels(model, X) for _ in range(3)], axis=0)
            figure, note = f"{name}: one thread's time in kernels", f"of {seconds:.3g} s"
            bench.report(figure, 100 * inside / seconds, "%", at_least=90, note=note)
        if "cuda" in bench.compiled:
            on_device(bench, name, model, launching.upload(X))
    if "cuda" not in bench.compiled:
        bench.skip("times and bandwidths on a GPU", "no GPU; see gpusub doctor", "cuda")


def on_device(bench: Bench, name: str, model: Any, there: Any) -> None:
    """A kernel's bytes are those of the arrays that it is given, each counted once."""
    cupy = runtime.library()
    timing = bench.warm(partial(fit, model, there, "cuda"), 3, "cuda")
    bench.seconds(f"{name}: already on the device", timing, "cuda")
    properties = cupy.cuda.Device().attributes
    peak = 2e3 * properties["MemoryClockRate"] * properties["GlobalMemoryBusWidth"] / 8
    launches, queue = defaultdict(list), launching.queue

    def timed(function: Any, kernel: str, blocks: int, threads: int, arguments: tuple) -> None:
        start, stop = cupy.cuda.Event(), cupy.cuda.Event()
        start.record()
        queue(function, kernel, blocks, threads, arguments)
        stop.record()
        launches[kernel].append((start, stop, sum(a.nbytes for a in arguments if runtime.holds(a))))

    with mock.patch.object(launching, "queue", timed):
        once(partial(fit, model, there, "cuda"), "cuda")
    for kernel, each in launches.items():
        seconds = sum(cupy.cuda.get_elapsed_time(start, stop) for start, stop, _ in each) / 1e3
        share = 100 * sum(n_bytes for *_, n_bytes in each) / max(seconds, 1e-9) / peak
        note = f"{len(each)} launches, {seconds:.3g} s"
        bench.report(f"{name}: {kernel}, of the bandwidth", share, "%", backend="cuda", note=note)


def _in_kernels(model: Any, X: np.ndarray) -> tuple[float, float]:
    """A fit's seconds, and those in compiled kernels; each of which is a RawKernel on a GPU."""
    seconds, spent = kernel_seconds(model, X)
    return seconds, spent.total()
