"""The refined search (``refine=True``): each round's best trial is a lead, not yet a cluster."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from gpusub._sampling import draw_ranks
from gpusub._types import Box, Floats
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.portable.trials import Trials
from gpusub.blocks import Blocks
from gpusub.blocks.rows import sizes
from gpusub.blocks.rules import in_box
from gpusub.boxes.refit import refit
from gpusub.boxes.tidy import clear_of_neighbours
from gpusub.sepc.ascent import Ascent
from gpusub.sepc.chance import Marginals, evidence, surprise
from gpusub.sepc.peaks import peaks
from gpusub.sepc.rounds import Settings, best_trials, size_floor, trial_box
from gpusub.sepc.twins import merged

_LEADS = 8  # tried in a round before the search gives up
_LEAD_SURPRISE = math.log(1000)  # only a screen: the refitted box takes the real test
_LEAST_ROWS = 5
# A trial's box holds only part of its cluster, so a lead may be this part of `alpha`.
_LEAD_SHARE = 0.25


class Find(NamedTuple):
    """A cluster's box, its evidence in nats, and whether it stands apart from its neighbours."""

    box: Box
    evidence: float
    apart: bool


def sample_limit(alpha: float) -> int:
    """The rows that a round works on: 400 of any cluster that the plan promises to find."""
    return max(4096, math.ceil(400 / alpha))


class Search:
    """One pass over a table, at one width."""

    def __init__(
        self,
        table: Blocks,
        marginals: Marginals,
        settings: Settings,
        rng: np.random.Generator,
        *,
        free_bounds: bool,
    ) -> None:
        self.table, self.marginals, self.settings, self.rng = table, marginals, settings, rng
        self.free_bounds, self.only_apart = free_bounds, False
        self.n_rows = table.n_rows
        self.free = table.rows
        self.finds: list[Find] = []

    def run(self) -> list[Find]:
        """Take the best cluster among the free rows, until chance explains all that is left."""
        while self._wants_more() and (find := self._next_cluster()) is not None:
            self._keep(find)
        if self.settings.min_dims == 1:
            self._add_single_columns()
        return self.finds

    def sweep_up(self, width: Floats) -> None:
        """Go on at another width, and take only clusters that stand apart."""
        self.settings, self.only_apart = replace(self.settings, width=width), True
        self.run()

    def _wants_more(self) -> bool:
        return len(self.finds) != self.settings.n_clusters and len(self.free) >= 3

    def _keep(self, find: Find) -> None:
        if self.settings.overlapping:
            box = clear_of_neighbours(find.box, self.free.within(in_box(find.box)), self.rng)
            find = find._replace(box=box)
        for number, other in enumerate(self.finds):
            both = merged(other.box, find.box) if find.apart and other.apart else None
            if both is not None and len(both.dims) >= self.settings.min_dims:
                find = self.finds[number] = Find(both, find.evidence + other.evidence, True)
                break
        else:
            self.finds.append(find)
        self.free = self.free.without(in_box(find.box))

    def _draw(self) -> tuple[Trials, Floats, float]:
        """The kernel over a sample of the free rows, its values, and the share of them it is."""
        ranks = draw_ranks(len(self.free), sample_limit(self.settings.alpha), self.rng)
        part = self.table.take(self.free, ranks)
        kernel = part.trials(np.arange(part.n_rows), self.settings.width)
        sample = to_host(part.values).astype(np.float64, copy=False)
        return kernel, sample, len(ranks) / len(self.free)

    def _next_cluster(self) -> Find | None:
        kernel, sample, rate = self._draw()
        for least, least_lead in self._size_limits(len(sample), rate):
            for lead in self._leads(kernel, sample, rate, least_lead):
                find = self._follow(lead, sample, rate)
                if find is not None and self._is_large_enough(find, sample, least, rate):
                    return find
        return None

    def _size_limits(self, n_sampled: int, rate: float) -> Iterator[tuple[float, float]]:
        """The least sampled rows of a cluster and of its lead; each pair is tried in turn."""
        settings = self.settings
        usual = max(_LEAD_SHARE * settings.alpha * n_sampled, _LEAST_ROWS)
        if settings.min_size is not None:
            least = settings.min_size * rate
            if rate < 1:  # Allow for sampling error: the exact size is checked in the end.
                least = max(least - 3 * math.sqrt(least), _LEAST_ROWS)
            yield least, least
            if least > usual:
                yield least, usual
            return
        if settings.n_clusters is not None:
            half_share = self.n_rows * rate / settings.n_clusters / 2
            if half_share > usual:
                yield half_share, half_share
        yield usual, usual

    def _leads(self, kernel: Trials, sample: Floats, rate: float, least: float) -> Iterator[Box]:
        """The round's winner; if that will not do, the winners for each number of columns.

        The best score often goes to a box that chance explains, since a column in which most rows
        agree costs it nothing. Such boxes are passed over.
        """
        settings = self.settings

        def stands_out(lead: Box) -> bool:
            # A discriminating set is in its own box by construction, so it is no evidence.
            others = int(lead.holds(sample).sum()) - settings.plan.sample_size
            return (
                surprise(others, self.marginals.shares(lead), self.n_rows * rate) > _LEAD_SURPRISE
            )

        # Last come small boxes: one that takes in many such columns is a crumb of its cluster.
        crumb = min(least, _LEAST_ROWS + settings.plan.sample_size)
        passes = dict.fromkeys([(least, False), (least, True), (crumb, True)])
        for size, runners_up in passes:
            floor = size_floor(math.ceil(size), max(2, settings.min_dims), self.table.n_columns)
            trials = best_trials(kernel, floor, settings, self.rng, runners_up=runners_up)
            if not trials:
                return
            sets = sample[np.array([trial.sample for trial in trials])]
            leads = (trial_box(each.astype(self.table.dtype), settings.width) for each in sets)
            yield from islice(filter(stands_out, leads), _LEADS)

    def _follow(self, lead: Box, sample: Floats, rate: float) -> Find | None:
        """The cluster that a lead belongs to, unless chance explains it."""
        settings, n_rows = self.settings, self.n_rows * rate
        box = refit(lead, sample, self.marginals, settings.width)
        apart = box is not None
        if box is None:
            if self.only_apart:
                return None
            box = self._ascent.climb(lead, sample, n_rows) if self.free_bounds else lead
        if len(box.dims) < max(2, settings.min_dims):
            return None
        gain = evidence(box, sample, self.marginals, n_rows, fitted=box is not lead)
        if box is lead:
            gain -= math.log(_LEADS * settings.plan.n_trials)
        return Find(box, gain / rate, apart) if gain > -math.log(settings.epsilon) else None

    def _is_large_enough(self, find: Find, sample: Floats, least: float, rate: float) -> bool:
        settings = self.settings
        if settings.min_size is None and not find.apart:
            # A continuum can be sliced without end; this keeps its slices to a readable number.
            least = max(least, _LEAD_SHARE * settings.alpha * self.n_rows * rate)
        if settings.min_size is not None and settings.overlapping:
            held, new = sizes([r.within(in_box(find.box)) for r in (self.table.rows, self.free)])
            return bool(held >= settings.min_size and new)
        return int(find.box.holds(sample).sum()) >= max(least, 1)

    def _add_single_columns(self) -> None:
        settings, sample = self.settings, self.marginals.sample
        least = settings.min_size or _LEAD_SHARE * settings.alpha * self.n_rows
        taken = np.zeros(len(sample), dtype=bool)
        for find in self.finds:
            taken |= find.box.holds(sample)
        for gain, lead in peaks(self.marginals, settings.width, settings.epsilon):
            # A peak whose rows are mostly taken is the shadow of a cluster already found.
            if self._wants_more() and taken[lead.holds(sample)].mean() < 0.5:
                box = refit(lead, sample, self.marginals, settings.width) or lead
                if len(self.free.within(in_box(box))) >= least:
                    self._keep(Find(box, gain * self.n_rows / len(sample), True))
                    taken |= box.holds(sample)

    @cached_property
    def _ascent(self) -> Ascent:
        return Ascent(self.marginals, self.settings.width)
