"""Runs a fit on every back end, and judges figures against their targets."""

import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from benchmarks.harness import machine
from benchmarks.harness.results import Results, Row
from benchmarks.harness.timing import Timing, once, repeated, time_limit

Timings = dict[str, Timing]  # by back end
# The two kinds of ratio: equal steps on equal rows, or a whole fit against what a user would run.
SAME_WORK, SAME_JOB = "the same work", "the same job"


def fit(model: Any, X: Any, backend: str = "cpu") -> Any:
    """A fitted copy. In noise CASH's search is often incomplete, and says so."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return clone(model).set_params(backend=backend).fit(X)


def same_clusters(first: Any, second: Any) -> bool:
    """Whether two fits found the same rows and columns, in the same order."""
    return len(first.clusters_) == len(second.clusters_) and all(
        np.array_equal(a.rows, b.rows) and np.array_equal(a.dims, b.dims)
        for a, b in zip(first.clusters_, second.clusters_, strict=True)
    )


class Bench:
    """What a workload measures with.

    ``portable`` defines the kernels and is not meant to be fast, so it has a time limit.
    """

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.failed = self.missed = False  # a wrong answer or an error; any other target
        self.results = Results(machine.describe(), quick)
        self.compiled = ["cpu", "cuda"] if machine.gpus() else ["cpu"]
        self.portable_limit = self.size(40, 2)

    @contextmanager
    def workload(self, name: str) -> Iterator[None]:
        """One workload's section. If it fails, the others still run."""
        print(f"\n{name}", flush=True)
        self._workload, self._portable_left = name, self.portable_limit
        self._agreed: dict[str, list[bool]] = {}
        try:
            yield
        except Exception as error:
            traceback.print_exc()
            self.failed = True
            self._add(Row(name, "the rest", None, verdict="FAILED", note=repr(error)))
        for backend, agreed in self._agreed.items():
            figure, note = "fits whose clusters are not the cpu's", f"of {len(agreed)}"
            self.check(figure, agreed.count(False), at_most=0, backend=backend, note=note)

    def size(self, full: Any, quick: Any) -> Any:
        """One of two settings, by mode."""
        return quick if self.quick else full

    def fit(self, model: Any, X: Any) -> Any:
        """An untimed fit, which each other back end has to repeat."""
        fitted = fit(model, X)
        for backend in self.compiled[1:]:
            self._compare(backend, fit(model, X, backend), fitted)
        if (left := self._portable_left) > 0:
            self._portable_left = 0
            with suppress(TimeoutError), time_limit(left):
                run = once(partial(fit, model, X, "portable"))
                self._compare("portable", run.result, fitted)
                self._portable_left = left - run.median
        return fitted

    def warm(self, job: Callable[[], Any], repeats: int = 5, backend: str = "cpu") -> Timing:
        """Several runs, after one that is not counted."""
        job()
        return repeated(partial(once, job, backend), self.size(repeats, 1))

    def time_fit(
        self, name: str, model: Any, X: Any, repeats: int = 5, *, portable: bool = True
    ) -> Timings:
        """Report a warm fit on each back end."""
        timings = {b: self.warm(partial(fit, model, X, b), repeats, b) for b in self.compiled}
        for backend, timing in timings.items():
            self.seconds(f"{name}: warm", timing, backend)
        if portable:
            try:
                with time_limit(self.portable_limit):
                    run = partial(once, partial(fit, model, X, "portable"))
                    timings["portable"] = repeated(run, self.size(3, 1), self.portable_limit / 8)
            except TimeoutError as error:
                self.skip(f"{name}: warm", str(error), "portable")
            else:
                self.seconds(f"{name}: warm", timings["portable"], "portable")
        for backend, timing in timings.items():
            if backend != "cpu":
                self._compare(backend, timing.result, timings["cpu"].result)
        return timings

    def race(
        self,
        name: str,
        ours: Timings,
        peer: str,
        run: Callable[[], Timing],
        note: Callable[[Any], str] = lambda result: "",
        at_least: float | None = None,
        kind: str = SAME_JOB,
    ) -> Any:
        """Time a peer, report its ratio to our fits, and give its result, or None.

        ``run`` raises ``TimeoutError`` or ``ModuleNotFoundError`` if it cannot be measured.
        """
        race = self.results.races.setdefault(name, {b: each.runs for b, each in ours.items()})
        try:
            theirs = repeated(run, self.size(3, 1), budget=30)
        except (TimeoutError, ModuleNotFoundError) as error:
            return self.skip(f"{name}: {peer}", str(error))
        race[peer] = theirs.runs
        self.seconds(f"{name}: {peer}", theirs, note=note(theirs.result))
        for backend in self.compiled:
            ratio = theirs.median / ours[backend].median
            target = at_least if backend == "cpu" else None
            figure = f"{name}: ratio to {peer}"
            self.report(figure, ratio, "x", at_least=target, backend=backend, note=kind)
        return theirs.result

    def paper(
        self,
        figure: str,
        theirs: str,
        measure: Callable[[bool], float],
        unit: str = "",
        at_least: float | None = None,
    ) -> None:
        """Report ``measure(refine)`` beside a paper's result. The target is the default's."""
        self.report(f"{figure}, as published", measure(False), unit, note=f"the paper: {theirs}")
        self.report(f"{figure}, by default", measure(True), unit, at_least=at_least)

    def growth(self, small: Timings, large: Timings) -> None:
        """Report what ten times the rows cost."""
        for backend in self.compiled:
            ratio = large[backend].median / small[backend].median
            self.report("time for ten times the rows", ratio, "x", at_most=12, backend=backend)

    def seconds(self, figure: str, timing: Timing, backend: str = "", note: str = "") -> None:
        """Record a median with its spread."""
        self._add(Row(self._workload, figure, timing.median, "s", backend, timing.runs, "", note))

    def report(self, figure: str, value: float, unit: str = "", **more: Any) -> None:
        """Record a figure whose target holds only at full size. See ``check``."""
        more, failed = more | self.size({}, {"at_least": None, "at_most": None}), self.failed
        self.check(figure, value, unit, **more)
        self.missed, self.failed = self.missed or self.failed, failed

    def check(
        self,
        figure: str,
        value: float,
        unit: str = "",
        *,
        at_least: float | None = None,
        at_most: float | None = None,
        backend: str = "",
        note: str = "",
    ) -> None:
        """Record a figure, and whether it meets its target."""
        verdict = ""
        if at_least is not None or at_most is not None:
            met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
            target = f">= {at_least:g}" if at_most is None else f"<= {at_most:g}"
            verdict = f"{'meets' if met else 'MISSES'} {target}"
            self.failed |= not met
        self._add(Row(self._workload, figure, float(value), unit, backend, [], verdict, note))

    def skip(self, figure: str, why: str, backend: str = "") -> None:
        """Say that something was not measured."""
        self._add(Row(self._workload, figure, None, backend=backend, note=why))

    def _compare(self, backend: str, fitted: Any, expected: Any) -> None:
        self._agreed.setdefault(backend, []).append(same_clusters(fitted, expected))

    def _add(self, row: Row) -> None:
        self.results.figures.append(row)
        figure, backend, value, *rest = row.cells()
        print(
            f"  {figure:<66} {backend:<8} {value:>14}  {'; '.join(filter(None, rest))}", flush=True
        )
