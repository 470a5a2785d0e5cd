"""Clocks that wait for the device, and can give up."""

import signal
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from gpusub.backends.cuda import runtime


class Timing(NamedTuple):
    """The seconds of each run, and the last run's result."""

    runs: list[float]
    result: Any = None

    @property
    def median(self) -> float:
        """The figure that is reported."""
        return statistics.median(self.runs)


def once(job: Callable[[], Any], backend: str = "cpu") -> Timing:
    """One run, with the device idle at its start and at its end."""
    _wait(backend)
    start = time.perf_counter()
    result = job()
    _wait(backend)
    return Timing([time.perf_counter() - start], result)


def repeated(run: Callable[[], Timing], times: int, budget: float = float("inf")) -> Timing:
    """Several runs; fewer, if they take more than ``budget`` seconds together."""
    runs: list[float] = []
    while len(runs) < times and sum(runs) < budget:
        last = None  # A result may be large.
        last = run()
        runs += last.runs
    return Timing(runs, last.result)


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise ``TimeoutError`` in the body after some time."""

    def give_up(*_: object) -> None:
        raise TimeoutError(f"unfinished after {seconds:.3g} s")

    before = signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def _wait(backend: str) -> None:
    if backend == "cuda":
        runtime.library().cuda.runtime.deviceSynchronize()
