"""The search for boxes: large ones from a small sample, then rare ones among the rows left."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, compress, islice

import numpy as np

from gpusub.backends.types import Bools, Ints
from gpusub.mixture.boxes.fitness import are_boxes, may_be_box
from gpusub.mixture.boxes.growth import Candidate, components_of, grow
from gpusub.mixture.boxes.narrow import narrow_columns
from gpusub.mixture.boxes.refit import joined, settled
from gpusub.mixture.boxes.saving import saving, still_save
from gpusub.mixture.boxes.separation import Separation
from gpusub.mixture.boxes.spikes import inner_sets, spike_sets
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.dependence import dependent_columns
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import ROWS_NEEDED, Settings
from gpusub.tables.sampling import at_most

_FIRST_ROWS = 2048
_BATCH, _BATCH_CELLS = 32, 1 << 15  # candidates grown at once; times columns, at most
_OWN_SHARE = 0.25  # of a candidate's rows that must be new
_CREDIT = 15  # nats, for a faint cluster: it saves more once other clusters' rows are taken out
_LITTLE = 0.75  # of the rows, still unexplained after a look: the next one takes more rows
_DEPTH = 4  # of clusters inside clusters


def find_boxes(sample: Sample, settings: Settings, rng: np.random.Generator) -> list[Component]:
    """Add boxes while a proposal among the unexplained rows shortens the description.

    Where most columns depend on each other, the search ends with the first look that finds
    little. Pieces then look for the rare groups.
    """
    clusters: list[Component] = []
    labels, free, limit = np.full(sample.n_rows, -1), np.arange(sample.n_rows), _FIRST_ROWS
    found_little = False
    while len(free) > settings.least_rows:
        part = sample.part(free if len(free) < 2 * limit else at_most(free, limit, rng))
        if found_little and _mostly_depend(part, settings):
            break
        is_last, n_before = part.n_rows == len(free), len(free)
        smallest = settings.least_rows * part.n_rows // len(free)
        smallest = smallest if is_last else max(smallest, ROWS_NEEDED)
        if new := _new_clusters(part, smallest, is_last, settings, rng):
            clusters, labels = settled(sample, clusters + new, settings)
            free = np.flatnonzero(labels < 0)
        if is_last and len(free) > n_before - settings.least_rows / 2:
            break
        if found_little := len(free) > _LITTLE * n_before:
            limit *= 4
    clusters, labels = joined(sample, clusters, labels, settings)
    for _ in range(_DEPTH):
        if not (new := _inner_clusters(sample, clusters, labels, settings)):
            break
        more = joined(sample, *settled(sample, clusters + new, settings), settings)
        if len(more[0]) <= len(clusters):
            break
        clusters, labels = more
    # The rows of a refused box may show that the others lie in a cloud.
    while clusters:
        stands = still_save(sample, clusters, labels, settings)
        if (stands := stands & are_boxes(sample, clusters, labels, settings, rng)).all():
            break
        clusters, labels = settled(sample, list(compress(clusters, stands)), settings)
    return clusters


def _mostly_depend(part: Sample, settings: Settings) -> bool:
    return bool(2 * len(dependent_columns(part, settings.significance)) > part.bins.varies.sum())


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
        if (
            gain + min(len(each.members) / 4, _CREDIT) > -math.log(settings.significance)
            and (
                separation.is_distinct(each.component.dims, each.members, scores)
                or separation.lies_in_noise(each.component, scores)
            )
            and may_be_box(part, each.component.dims, scores, settings)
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
        for k, rows in inner_sets(
            sample, members, [c.dims for c in clusters], settings.significance
        )
        if settings.least_rows <= len(rows) <= len(members[k]) - settings.least_rows
    ]
    if not sets:
        return []
    columns = narrow_columns(sample.histograms(sets), sample.marginal, sample.bins, settings)
    offsets = np.log([len(rows) / (np.count_nonzero(labels < 0) + 1) for rows in sets])
    return list(components_of(columns, offsets).values())
