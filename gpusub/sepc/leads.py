"""One refined round, on a sample: its best trial is a lead, not yet a cluster."""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gpusub._types import Box, Floats
from gpusub.backends import Table
from gpusub.backends.portable.transfer import to_host
from gpusub.boxes.refit import refit
from gpusub.sepc.ascent import ascent_at
from gpusub.sepc.chance import Marginals, evidence, surprise
from gpusub.sepc.rounds import Settings, best_trials, size_floor, trial_box

_LEADS = 8  # tried in a round before the search gives up
_LEAD_SURPRISE = math.log(1000)  # only a screen: the refitted box takes the real test
_LEAST_ROWS = 5
# A trial's box holds only part of its cluster, so a lead may be this part of `alpha`.
LEAD_SHARE = 0.25


class Find(NamedTuple):
    """A cluster's box, its evidence in nats, and whether it stands apart from its neighbours."""

    box: Box
    evidence: float
    apart: bool


class Terms(NamedTuple):
    """What a round knows of the search around it."""

    settings: Settings
    rate: float  # the share of the free rows that is in the sample
    n_rows: int  # of the whole table
    free_bounds: bool
    only_apart: bool


def first_cluster(
    terms: Terms, rng: np.random.Generator, kernels: Table, sample: Floats, marginals: Marginals
) -> tuple[Find | None, Any, int]:
    """A round's cluster, the generator's state, and the number of trials.

    The generator is not changed, so Dask may run this again after losing a worker.
    """
    rng, batches = deepcopy(rng), list[int]()
    terms = terms._replace(settings=replace(terms.settings, on_trials=batches.append))
    find = next(Round(kernels.like(sample), marginals, terms, rng).clusters(), None)
    return find, rng.bit_generator.state, sum(batches)


class Round:
    """The trials on a sample of the free rows, and the clusters that they lead to."""

    def __init__(
        self, part: Table, marginals: Marginals, terms: Terms, rng: np.random.Generator
    ) -> None:
        self.marginals, self.terms, self.settings, self.rng = marginals, terms, terms.settings, rng
        self.kernel = part.trials(np.arange(part.n_rows), terms.settings.width)
        self.sample, self.dtype = to_host(part.values).astype(np.float64, copy=False), part.dtype
        self.n_rows = terms.n_rows * terms.rate

    def clusters(self, *, any_size: bool = False) -> Iterator[Find]:
        """Those that chance does not explain, best lead first."""
        for least, least_lead in self._size_limits():
            for lead in self._leads(least_lead):
                find = self._follow(lead)
                if find is not None and (any_size or self._is_large_enough(find, least)):
                    yield find

    def _size_limits(self) -> Iterator[tuple[float, float]]:
        """The least sampled rows of a cluster and of its lead; each pair is tried in turn."""
        settings, rate = self.settings, self.terms.rate
        usual = max(LEAD_SHARE * settings.alpha * len(self.sample), _LEAST_ROWS)
        if settings.min_size is not None:
            least = settings.min_size * rate
            if rate < 1:  # Allow for sampling error: the exact size is checked in the end.
                least = max(least - 3 * math.sqrt(least), _LEAST_ROWS)
            yield least, least
            if least > usual:
                yield least, usual
            return
        if settings.n_clusters is not None:
            half_share = self.n_rows / settings.n_clusters / 2
            if half_share > usual:
                yield half_share, half_share
        yield usual, usual

    def _leads(self, least: float) -> Iterator[Box]:
        """The round's winner; if that will not do, the winners for each number of columns.

        The best score often goes to a box that chance explains, since a column in which most rows
        agree costs it nothing. Such boxes are passed over.
        """
        settings, sample, kernel = self.settings, self.sample, self.kernel

        def stands_out(lead: Box) -> bool:
            # A discriminating set is in its own box by construction, so it is no evidence.
            others = int(lead.holds(sample).sum()) - settings.plan.sample_size
            return surprise(others, self.marginals.shares(lead), self.n_rows) > _LEAD_SURPRISE

        # Last come small boxes: one that takes in many such columns is a crumb of its cluster.
        crumb = min(least, _LEAST_ROWS + settings.plan.sample_size)
        passes = dict.fromkeys([(least, False), (least, True), (crumb, True)])
        for size, runners_up in passes:
            floor = size_floor(math.ceil(size), max(2, settings.min_dims), kernel.n_columns)
            trials = best_trials(kernel, floor, settings, self.rng, runners_up=runners_up)
            if not trials:
                return
            sets = sample[np.array([trial.sample for trial in trials])]
            leads = (trial_box(each.astype(self.dtype), settings.width) for each in sets)
            yield from islice(filter(stands_out, leads), _LEADS)

    def _follow(self, lead: Box) -> Find | None:
        """The cluster that a lead belongs to, unless chance explains it."""
        settings, sample, n_rows = self.settings, self.sample, self.n_rows
        box = refit(lead, sample, self.marginals, settings.width)
        apart = box is not None
        if box is None:
            if self.terms.only_apart:
                return None
            box = lead
            if self.terms.free_bounds:
                ascent = ascent_at(self.marginals, settings.width)
                box = ascent.climb(lead, sample, self.marginals, n_rows)
        if len(box.dims) < max(2, settings.min_dims):
            return None
        gain = evidence(box, sample, self.marginals, n_rows, fitted=box is not lead)
        if box is lead:
            gain -= math.log(_LEADS * settings.plan.n_trials)
        return (
            Find(box, gain / self.terms.rate, apart) if gain > -math.log(settings.epsilon) else None
        )

    def _is_large_enough(self, find: Find, least: float) -> bool:
        if self.settings.min_size is None and not find.apart:
            # A continuum can be sliced without end; this keeps its slices to a readable number.
            terms = self.terms
            least = max(least, LEAD_SHARE * self.settings.alpha * terms.n_rows * terms.rate)
        return int(find.box.holds(self.sample).sum()) >= max(least, 1)
