"""From components to what a user reads: each one's columns, and whether it is distinct."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import MISSING
from gpusub.backends.types import Box, Ints
from gpusub.base.statistics import log_tail
from gpusub.mixture.components import Component, column_price
from gpusub.mixture.groups import GROUP_ROWS
from gpusub.mixture.pooled import Pooled
from gpusub.mixture.sample import Sample
from gpusub.mixture.separation import Separation, goes_on
from gpusub.mixture.settings import Settings
from gpusub.tables.sampling import even_ranks

_TELLING = 0.1  # nats a row: what a shift by half the column's standard deviation gains
# In widths from the middle. A trial's box reaches one; a cluster that stands apart keeps its tails.
_REACH, _TAILS = 1, 2


class Reading(NamedTuple):
    """How a component is to be shown. One with no ``dims`` is the background by another name."""

    dims: Ints
    distinct: bool
    gate: Box | None
    background: Ints  # by dims: the histogram that it is to be compared with
    log_p: float  # for a group, of the rows in its core


def readings(
    sample: Sample, components: list[Component], settings: Settings, rng: np.random.Generator
) -> list[Reading]:
    """One for each component."""
    labels = sample.assign(components)
    counts = sample.histograms_by(labels, len(components))
    groups = [k for k, each in enumerate(components) if not each.is_box]
    if groups:
        rows = even_ranks(sample.n_rows, GROUP_ROWS)
        judge = _Groups(sample.part(rows), labels[rows], components, rng)
    result = []
    for k, component in enumerate(components):
        dims, gate, distinct, log_p = component.dims, component.gate, component.is_box, 0.0
        if not component.is_box:
            dims = judge.telling_columns(k, settings)
            if settings.width is not None and len(dims):
                dims = _within_width(sample, counts[k], settings)
            distinct, log_p = judge.is_distinct(k, dims), judge.log_p(k, dims)
        if settings.width is not None and gate is None:
            middle, reach = sample.bins.bulk(counts[k, dims], dims)[0], settings.width[dims]
            reach = reach * (_TAILS if component.is_box else _REACH)
            gate = Box(dims, middle - reach, middle + reach)
        others = sample.marginal[dims] - component.is_box * counts[k, dims]
        result.append(Reading(dims, distinct, gate, others, log_p))
    return result


class _Groups:
    """A sample's rows with their components, to describe the groups among those."""

    def __init__(
        self, sample: Sample, labels: Ints, components: list[Component], rng: np.random.Generator
    ) -> None:
        self.first = sum(each.is_box for each in components)
        self.sample, self.labels = sample, labels
        self.pooled = Pooled(sample, components[-1].dims)
        self.scores = np.array(list(sample.scores(components[self.first :])), dtype=np.float64)
        self.separation = Separation(sample, rng)

    def telling_columns(self, k: int, settings: Settings) -> Ints:
        """Those in which a group is shifted or narrowed enough to be worth a mention."""
        own, pooled = self.pooled.points[self.labels == k], self.pooled
        gains = np.zeros(len(pooled.dims))
        if len(own):
            whole = pooled.total.diagonal()
            ratio = ((own.var(axis=0) + pooled.blur) / whole).clip(max=1)
            gains = (own.mean(axis=0) ** 2 / whole + ratio - 1 - np.log(ratio)) / 2
        price = max(column_price(len(own), self.sample.n_columns), -np.log(settings.column_level))
        count = int(np.sum((gains >= _TELLING) & (gains * len(own) > price)))
        if settings.exactly or (gains >= _TELLING).sum() >= settings.min_dims:
            count = max(count, settings.min_dims, 2)
        elif count < settings.min_dims:
            count = 0
        return np.sort(pooled.dims[np.argsort(-gains, kind="stable")[:count]])

    def log_p(self, k: int, dims: Ints) -> float:
        """The chance that independent columns would fill a group's box without its sparse rim."""
        codes, best = self.sample.codes[:, dims], 0.0
        own = np.sort(codes[self.labels == k], axis=0)
        for cut in (len(own) // 50, len(own) // 20, len(own) // 8) if len(own) else ():
            inside = ((codes >= own[cut]) & (codes <= own[-1 - cut])) | (codes == MISSING)
            log_volume = float(np.log(inside.mean(axis=0)).sum())
            best = min(best, log_tail(int(inside.all(axis=1).sum()), len(codes), log_volume))
        return best

    def is_distinct(self, k: int, dims: Ints) -> bool:
        """Whether rows thin out toward each other group, and around it in its own columns."""
        members, own = np.flatnonzero(self.labels == k), self.scores[k - self.first]
        if len(members) < 4 or len(dims) == 0:
            return False
        for other, scores in enumerate(self.scores, self.first):
            toward = scores - own
            if other != k and goes_on(
                np.sort(toward[members]), np.sort(toward[self.labels == other])
            ):
                return False
        points = self.pooled.points
        spread = points[members].var(axis=0) + self.pooled.blur
        distances = ((points - points[members].mean(axis=0)) ** 2 / spread).sum(axis=1)
        return self.separation.is_distinct(dims, members, -distances)


def _within_width(sample: Sample, counts: Ints, settings: Settings) -> Ints:
    """The columns in which a group is no wider than ``width``, or else the narrowest."""
    assert settings.width is not None
    dims = np.flatnonzero(sample.bins.varies & (settings.width > 0))
    widths = sample.bins.bulk(counts[dims], dims)[1] / settings.width[dims]
    count = max(np.count_nonzero(widths <= 1), settings.min_dims, 2)
    return np.sort(dims[np.argsort(widths, kind="stable")[:count]])
