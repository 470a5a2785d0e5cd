"""A mixture of flats and the background, in which each row belongs to one of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusub.backends.types import Bools, Floats, Ints
from gpusub.base.statistics import TINY
from gpusub.cash.flats.component import Flat, fit_flat
from gpusub.cash.flats.sample import Sample

_EM_STEPS = 20
_CONVERGED = 0.02  # of the rows, that still move in a step
_LEAST_RISE = 10  # nats that a step saves, unless the fit has converged
_HOPE = 8  # EM stops if so many more steps like its last would not reach the goal.


@dataclass(frozen=True)
class Mixture:
    """A mixture of flats, with each row's label and gain. The background's are -1 and 0."""

    flats: list[Flat]
    labels: Ints
    gains: Floats

    @cached_property
    def sizes(self) -> Ints:
        """The number of rows in each flat, and last in the background."""
        return np.roll(np.bincount(self.labels + 1, minlength=len(self.flats) + 1), -1)

    @cached_property
    def log_shares(self) -> Floats:
        """The log of each component's weight, in the order of ``sizes``."""
        return np.log((self.sizes + 1) / len(self.labels))

    @cached_property
    def saving(self) -> float:
        """The description length, in nats, that the mixture saves over the background alone."""
        costs = sum(flat.cost for flat in self.flats)
        return float(self.gains.sum() + self.sizes @ self.log_shares - costs)

    def without(self, gone: Sequence[int]) -> "Mixture":
        """Return the mixture without some flats, with each row in the likeliest component left."""
        if not gone:
            return self
        kept = np.delete(np.arange(len(self.flats)), gone)
        flats = [self.flats[k] for k in kept]
        offers = np.array([np.zeros_like(self.gains), *(flat.gains for flat in flats)])
        best = (offers + self.log_shares[[-1, *kept], None]).argmax(axis=0)
        return Mixture(flats, best - 1, offers[best, np.arange(len(best))])


def grow_flats(
    sample: Sample,
    rest: Mixture,
    starts: Sequence[Ints],
    columns: Bools | bool,
    goal: float,
    *,
    forced: bool,
) -> Mixture | None:
    """Add a flat for each set of starting rows, and fit the new flats by EM.

    Returns the mixture if it then saves more than ``goal`` nats, and otherwise None. Unless
    ``forced``, it also returns None if a flat's residuals grow too large.
    """
    trial, saving, shares, k = rest, -np.inf, rest.log_shares, len(rest.flats)
    belongs = np.array([np.bincount(rows, minlength=len(rest.labels)) for rows in starts], float)
    trusts: list[Floats | float] = [1.0] * len(starts)
    for step in range(_EM_STEPS):
        # The starting rows may have outliers, which only the second step discounts.
        fits = (
            fit_flat(sample, *each, columns, forced=forced or not step)
            for each in zip(belongs, trusts, strict=True)
        )
        if len(flats := list(filter(None, fits))) < len(starts):
            return None
        scores = np.array([rest.gains + shares[rest.labels], *(flat.gains for flat in flats)])
        # The starting rows are only some of a flat's, so its first weight is a hopeful one.
        scores[1:] += np.log(belongs.mean(axis=1, keepdims=True)) / (1 + (step == 0))
        labels, gains, top = rest.labels, rest.gains, scores.max(axis=0)
        for j, flat in enumerate(flats):
            wins = scores[j + 1] == top
            labels, gains = np.where(wins, k + j, labels), np.where(wins, flat.gains, gains)
        trial = Mixture(rest.flats + flats, labels, gains)
        odds = np.exp((scores - top).clip(math.log(TINY)))
        before, belongs = belongs, odds[1:] / odds.sum(axis=0)
        rise, saving = trial.saving - saving, trial.saving
        has_converged = np.abs(belongs - before).sum() < _CONVERGED * belongs.sum()
        if step and (
            (has_converged and rise < _LEAST_RISE) or saving + max(_HOPE * rise, 0) < goal
        ):
            break
        shares, trusts = trial.log_shares, [flat.trust for flat in flats]
    return trial if saving > goal else None
