"""The jobs where a GPU should pay: on it and on all cores, with each kernel's bandwidth."""

from collections import defaultdict
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.harness.bench import Bench, fit, same_clusters
from benchmarks.harness.class_scores import ami
from benchmarks.harness.timing import Timing, once, repeated
from benchmarks.peers.cuml_kmeans import k_means
from benchmarks.tables.public import f1_scores
from benchmarks.workloads.gpu_jobs import JOBS, job
from benchmarks.workloads.kernels import kernel_seconds
from gpusub.backends.cuda import launching, runtime
from gpusub.backends.portable.transfer import to_host

_NONE = "not measured"


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    for_peer = []
    for name in JOBS:
        model, X, y = job(name, bench.quick)
        timings = bench.time_fit(name, model, X, 1, portable=False)
        ours = timings["cpu"]
        line = {"Job": name, "Table": f"{len(X):,} × {X.shape[1]}", "All cores": _seconds(ours)}
        line |= dict.fromkeys(["GPU", "GPU, table there already", "Ratio", "Same clusters"], _NONE)
        f1 = np.mean(f1_scores(y, [c.rows for c in ours.result.clusters_]))
        bench.check(f"{name}: F1", f1, at_least=0.9)
        line |= {"AMI": f"{ami(y, ours.result.labels_):.2f}", "cuML's KMeans, told k": _NONE}
        bench.results.summary.append(line)
        seconds, spent = kernel_seconds(model, X)
        figure, note = f"{name}: one thread's time in kernels", f"of {seconds:.3g} s"
        bench.report(figure, 100 * spent.total() / seconds, "%", at_least=95, note=note)
        ratio = model._cost(*X.shape).seconds / seconds
        figure, note = f'{name}: error of the estimate of "auto"', f"it is {ratio:.2f} of the time"
        bench.report(figure, max(ratio, 1 / ratio), "x", at_most=3, note=note)
        if "cuda" in timings:
            resident = on_device(bench, name, model, launching.upload(X))
            is_same = all(
                same_clusters(each.result, ours.result) for each in (timings["cuda"], resident)
            )
            bench.check(f"{name}: clusters are the cpu's", is_same, at_least=1, backend="cuda")
            line["GPU"], line["GPU, table there already"] = map(
                _seconds, (timings["cuda"], resident)
            )
            line["Ratio"] = f"{ours.median / timings['cuda'].median:.2g}"
            line["Same clusters"] = "yes" if is_same else "NO"
            for_peer.append(line)
    if "cuda" not in bench.compiled:
        bench.skip("times and bandwidths on a GPU", "no GPU; see gpusub doctor", "cuda")
    # Last, since importing cuML changes CuPy's allocator.
    for line in for_peer:
        _beside_k_means(bench, line, *job(line["Job"], bench.quick)[1:])


def _beside_k_means(bench: Bench, line: dict[str, str], X: np.ndarray, y: np.ndarray) -> None:
    figure, run = (
        f"{line['Job']}: cuML's KMeans",
        partial(k_means, launching.upload(X), len(set(y))),
    )
    try:
        run()
    except ImportError as error:
        return bench.skip(figure, str(error))
    timing = repeated(run, bench.size(3, 1))
    note = f"AMI {ami(y, to_host(timing.result)):.2f}"
    line["cuML's KMeans, told k"] = f"{_seconds(timing)}, {note}"
    return bench.seconds(figure, timing, note=note)


def _seconds(timing: Timing) -> str:
    return f"{timing.median:.2g} s" if timing.median < 10 else f"{timing.median:.0f} s"


def on_device(bench: Bench, name: str, model: Any, there: Any) -> Timing:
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
    return timing
