"""SEPC on the ``cuda`` back end: traffic counted on the host emulator, and time on a GPU."""

from functools import partial

import numpy as np

from benchmarks.harness import Bench
from benchmarks.sepc_speed import SETTINGS, fit
from gpusub.datasets import make_sepc


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    _traffic(bench)
    if (cupy := bench.gpu()) is None:
        return
    for setting, (sigma, _) in SETTINGS.items():
        X = make_sepc(bench.size(100_000, 5000), sigma=sigma, dtype=np.float32, random_state=0)[0]
        for refine in (True, False):
            # A fit ends by reading its result, so the device has finished when the clock stops.
            cuda = bench.time(partial(fit, cupy.asarray(X), setting, refine=refine, backend="cuda"))
            cpu = bench.time(partial(fit, X, setting, refine=refine), 1)
            name = f"{setting}, refine={refine}"
            differing = np.count_nonzero(cuda.result.labels_.get() != cpu.result.labels_)
            bench.report(
                f"{name}: cpu time over cuda time", cpu.median / cuda.median, "x", note=cuda
            )
            bench.report(f"{name}: labels that differ", differing, at_most=0)


def _traffic(bench: Bench) -> None:
    from tests.emulator import COMPILER, emulated_gpu

    if COMPILER is None:
        return bench.skip("traffic", "the emulator needs a C++ compiler")
    X = make_sepc(bench.size(100_000, 2000), sigma=2.0, dtype=np.float32, random_state=0)[0]
    n_trials = bench.size(None, 500)
    with emulated_gpu() as gpu:
        model = fit(gpu.put(X), "A", backend="cuda", n_trials=n_trials)
    for name in ("kernel launches", "array functions", "host waits"):
        bench.report(f"A, on the emulator: {name}", gpu.ledger[name])
    for name in ("bytes to device", "bytes to host"):
        bench.report(
            f"A, on the emulator: {name}",
            gpu.ledger[name] / 1e6,
            "MB",
            note=f"table {X.nbytes / 1e6:g} MB",
        )
    expected = fit(X, "A", n_trials=n_trials).membership_
    return bench.report(
        "A, on the emulator: rows unlike the cpu's",
        (model.membership_ != expected).sum(),
        at_most=0,
    )
