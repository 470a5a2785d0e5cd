"""SEPC on the ``cuda`` back end: traffic counted on the host emulator, and time on a GPU."""

from functools import partial

import numpy as np

from benchmarks.harness import Bench, fit
from benchmarks.sepc_speed import sepc
from gpusub.backends.cuda import runtime
from gpusub.datasets import make_sepc


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    _traffic(bench)
    if "cuda" not in bench.compiled:
        return bench.skip("a table on the device", "no GPU; see gpusub doctor", "cuda")
    X = make_sepc(bench.size(1_000_000, 5000), sigma=2.0, dtype=np.float32, random_state=0)[0]
    there = runtime.library().asarray(X)
    for refine in (True, False):
        model, name = sepc("A", refine=refine), f"{len(X):,} rows of float32, refine={refine}"
        bench.time_fit(name, model, X, 3, portable=False)
        timing = bench.warm(partial(fit, model, there, "cuda"), 3, "cuda")
        bench.seconds(f"{name}: already on the device", timing, "cuda")
    return None


def _traffic(bench: Bench) -> None:
    from tests.emulator import COMPILER, emulated_gpu

    if COMPILER is None:
        return bench.skip("traffic", "the emulator needs a C++ compiler")
    X = make_sepc(bench.size(100_000, 2000), sigma=2.0, dtype=np.float32, random_state=0)[0]
    model = sepc("A", n_trials=bench.size(None, 500))
    with emulated_gpu() as gpu:
        emulated = fit(model, gpu.put(X), "cuda")
    for name in ("kernel launches", "array functions", "host waits"):
        bench.report(f"A, on the emulator: {name}", gpu.ledger[name])
    for name in ("bytes to device", "bytes to host"):
        bench.report(
            f"A, on the emulator: {name}",
            gpu.ledger[name] / 1e6,
            "MB",
            note=f"table {X.nbytes / 1e6:g} MB",
        )
    expected = fit(model, X).membership_
    return bench.check(
        "A, on the emulator: rows unlike the cpu's",
        (emulated.membership_ != expected).sum(),
        at_most=0,
    )
