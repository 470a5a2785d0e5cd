"""The distinct clusters: large ones from a small sample, then rare ones among the rows left."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from gpusub.backends.types import Bools, Ints
from gpusub.mixture.components import Component
from gpusub.mixture.growth import Candidate, components_of, grow
from gpusub.mixture.narrow import narrow_columns
from gpusub.mixture.refit import merged, settled
from gpusub.mixture.sample import Sample
from gpusub.mixture.saving import saving
from gpusub.mixture.separation import Separation
from gpusub.mixture.settings import ROWS_NEEDED, Settings
from gpusub.mixture.spikes import inner_sets, spike_sets
from gpusub.tables.sampling import at_most

_FIRST_ROWS = 2048
_BATCH, _BATCH_CELLS = 32, 1 << 15  # candidates grown at once; times columns, at most
_OWN_SHARE = 0.25  # of a candidate's rows that must be new
_CREDIT = 15  # nats
_DEPTH = 4  # of clusters inside clusters


def find_clusters(sample: Sample, settings: Settings, rng: np.random.Generator) -> list[Component]:
    """Add clusters while a proposal among the unexplained rows shortens the description."""
    clusters: list[Component] = []
    labels, free, limit = np.full(sample.n_rows, -1), np.arange(sample.n_rows), _FIRST_ROWS
    while len(free) > settings.least_rows:
        part = sample.part(free if len(free) < 2 * limit else at_most(free, limit, rng))
        is_last, n_before = part.n_rows == len(free), len(free)
        smallest = settings.least_rows * part.n_rows // len(free)
        smallest = smallest if is_last else max(smallest, ROWS_NEEDED)
        if new := _new_clusters(part, smallest, is_last, settings, rng):
            clusters, labels = settled(sample, clusters + new, settings)
            free = np.flatnonzero(labels < 0)
        if is_last and len(free) > n_before - settings.least_rows / 2:
            break
        if len(free) > 0.75 * n_before:
            limit *= 4
    while len(fewer := merged(sample, clusters, labels, settings)) < len(clusters):
        clusters, labels = settled(sample, fewer, settings)
    for _ in range(_DEPTH):
        if not (new := _inner_clusters(sample, clusters, labels, settings)):
            break
        clusters, labels = settled(sample, clusters + new, settings)
    return _paying(sample, clusters, labels, settings)


def _new_clusters(
    part: Sample, smallest: int, is_last: bool, settings: Settings, rng: np.random.Generator
) -> list[Component]:
    """Grow each proposer's best sets in batches, until a batch gives nothing."""
    found: list[Component] = []
    taken, separation = np.zeros(part.n_rows, dtype=bool), Separation(part, rng)
    most, least = max(_BATCH_CELLS // part.n_columns, 16), min(settings.least_rows, ROWS_NEEDED / 4)
    for proposals in chain(settings.propose(part, smallest, is_last, rng), [spike_sets(part)]):
        fresh, batch = _untried(proposals, taken), _BATCH
        while sets := list(islice(fresh, min(batch, most))):
            n_before = len(found)
            for each in _judged(grow(part, sets, settings), part, separation, settings):
                if np.count_nonzero(~taken[each.members]) >= max(
                    _OWN_SHARE * len(each.members), least
                ):
                    found.append(each.component)
                    taken[each.members] = True
            if len(found) == n_before or np.count_nonzero(~taken) < least:
                break
            batch = max(_BATCH, 3 * (len(found) - n_before))
        if 4 * np.count_nonzero(taken) > part.n_rows:
            break  # The rest is better searched without these rows.
    return found


def _untried(proposals: Iterable[Ints], taken: Bools) -> Iterator[Ints]:
    """Sets that are mostly in no cluster so far, and not nearly all in earlier sets."""
    tried = np.zeros_like(taken)
    for rows in proposals:
        size = len(rows)
        if np.count_nonzero(taken[rows]) < size / 2 and np.count_nonzero(tried[rows]) < 0.75 * size:
            tried[rows] = True
            yield rows


def _judged(
    candidates: list[Candidate], part: Sample, separation: Separation, settings: Settings
) -> list[Candidate]:
    """Those that pay and stand apart. One inside another has more columns, and comes first."""
    candidates = [each for each in candidates if len(each.component.dims) >= settings.min_dims]
    passed = []
    for each, scores in zip(
        candidates, part.scores([c.component for c in candidates]), strict=True
    ):
        gain = saving(each.component, part.marginal, scores, part.bins)
        # A faint cluster may pay only once others' rows are out of its way: `_paying` settles that.
        if gain + min(len(each.members) / 4, _CREDIT) > -math.log(settings.level) and (
            separation.is_distinct(each.component.dims, each.members, scores)
            or separation.lies_in_noise(each.component, scores)
        ):
            passed.append((len(each.component.dims), gain, each))
    return [each for *_, each in sorted(passed, key=lambda p: (-p[0], -p[1]))]


def _inner_clusters(
    sample: Sample, clusters: list[Component], labels: Ints, settings: Settings
) -> list[Component]:
    """Clusters whose rows agree in another's columns, and in some more."""
    members = [np.flatnonzero(labels == k) for k in range(len(clusters))]
    sets = [
        rows
        for k, rows in inner_sets(sample, members, [c.dims for c in clusters], settings.level)
        if settings.least_rows <= len(rows) <= len(members[k]) - settings.least_rows
    ]
    if not sets:
        return []
    columns = narrow_columns(sample.histograms(sets), sample.marginal, sample.bins, settings)
    offsets = np.log([len(rows) / (np.count_nonzero(labels < 0) + 1) for rows in sets])
    return list(components_of(columns, offsets).values())


def _paying(
    sample: Sample, clusters: list[Component], labels: Ints, settings: Settings
) -> list[Component]:
    """Those that still shorten the description of their own rows and the background's.

    Where that is too few rows to tell, clusters in other columns count as background too.
    """
    counts, kept = sample.histograms_by(labels, len(clusters)), []
    has_background = np.count_nonzero(labels < 0) >= settings.least_rows
    for k, (cluster, scores) in enumerate(zip(clusters, sample.scores(clusters), strict=True)):
        for among in _compared(k, clusters) if has_background else [np.ones(len(counts), bool)]:
            gain = saving(cluster, counts[among].sum(axis=0), scores[among[labels]], sample.bins)
            if gain > -math.log(settings.level):
                kept.append(cluster)
                break
    return kept


def _compared(k: int, clusters: list[Component]) -> Iterator[Bools]:
    """Sets of labels, with -1 last."""
    own = np.isin(np.arange(len(clusters) + 1), [k, len(clusters)])
    yield own
    yield own | [*(not np.isin(each.dims, clusters[k].dims).any() for each in clusters), True]
