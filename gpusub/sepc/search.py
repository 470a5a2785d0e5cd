"""The refined search (``refine=True``): a round at a time, each on a sample of the free rows."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gpusub._sampling import draw_ranks
from gpusub._types import Floats
from gpusub.blocks import Blocks
from gpusub.blocks.rows import sizes
from gpusub.blocks.rules import in_box
from gpusub.boxes.refit import refit
from gpusub.boxes.tidy import clear_of_neighbours
from gpusub.sepc.chance import Marginals
from gpusub.sepc.leads import LEAD_SHARE, Find, Round, Terms, first_cluster
from gpusub.sepc.peaks import peaks
from gpusub.sepc.rounds import Settings
from gpusub.sepc.twins import merged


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

    def _next_cluster(self) -> Find | None:
        table, settings, rng = self.table, self.settings, self.rng
        ranks = draw_ranks(len(self.free), sample_limit(settings.alpha), rng)
        rate = len(ranks) / len(self.free)
        terms = Terms(settings, rate, self.n_rows, self.free_bounds, self.only_apart)
        # An overlapping cluster's size counts rows that are taken, which the sample lacks.
        by_table = settings.min_size is not None and settings.overlapping
        if table.is_local or by_table:
            here = Round(table.take(self.free, ranks), self.marginals, terms, rng)
            finds = here.clusters(any_size=by_table)
            return next(filter(self._is_large_enough, finds) if by_table else finds, None)
        task = partial(
            first_cluster, terms._replace(settings=replace(settings, on_trials=int)), rng
        )
        there = self.free.fetch_later(ranks), self.marginals.on_workers
        find, rng.bit_generator.state, n_trials = table.get(table.call_with_kernels(task, *there))
        settings.on_trials(n_trials)
        return find

    def _is_large_enough(self, find: Find) -> bool:
        held, new = sizes([rows.within(in_box(find.box)) for rows in (self.table.rows, self.free)])
        return bool(held >= self.settings.min_size and new)

    def _add_single_columns(self) -> None:
        settings, sample = self.settings, self.marginals.sample
        least = settings.min_size or LEAD_SHARE * settings.alpha * self.n_rows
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
