"""The distinct clusters: large ones from a small sample, then rare ones among the rows left."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from gpusub._sampling import at_most
from gpusub._types import Bools, Ints
from gpusub.backends.portable.transfer import blocks
from gpusub.mixture.components import Component, lookups
from gpusub.mixture.growth import Candidate, components_of, grow, saving
from gpusub.mixture.narrow import narrow_columns
from gpusub.mixture.sample import Sample
from gpusub.mixture.separation import Separation, nearest_others
from gpusub.mixture.settings import ROWS_NEEDED, Settings
from gpusub.mixture.spikes import inner_sets, spike_sets

_FIRST_ROWS = 2048
_BATCH, _BATCH_CELLS = 32, 1 << 17  # candidates grown at once; times columns, at most
_OWN_SHARE = 0.25  # of a candidate's rows that must be new
_CREDIT = 15  # nats
_STEPS = 8
_DEPTH = 4  # of clusters inside clusters
_OTHERS_WEIGHT = 0.05


def find_clusters(sample: Sample, settings: Settings, rng: np.random.Generator) -> list[Component]:
    """Add clusters for as long as a proposal among the unexplained rows shortens the description."""
    clusters: list[Component] = []
    labels = np.full(sample.n_rows, -1)
    free, limit = np.arange(sample.n_rows), _FIRST_ROWS
    while len(free) > settings.least_rows:
        part = sample.part(at_most(free, limit, rng))
        is_last, n_before = part.n_rows == len(free), len(free)
        smallest = min(settings.least_rows, ROWS_NEEDED) if is_last else ROWS_NEEDED
        smallest = max(smallest, settings.least_rows * part.n_rows // len(free))
        if new := _new_clusters(part, smallest, is_last, settings, rng):
            clusters, labels = _settled(sample, clusters + new, settings)
            free = np.flatnonzero(labels < 0)
        if is_last and len(free) > n_before - settings.least_rows / 2:
            break
        if len(free) > 0.75 * n_before:
            limit *= 4
    for _ in range(_DEPTH):
        if not (new := _inner_clusters(sample, clusters, labels, settings)):
            break
        clusters, labels = _settled(sample, clusters + new, settings)
    return _paying(sample, clusters, labels, settings)


def refit(
    members: Ints, clusters: list[Component], sample: Sample, settings: Settings
) -> list[Component]:
    """New tables from each cluster's histograms, and last the other rows'; strongest first.

    A column's background pools all rows whose cluster does not use it. Its plain histogram would
    not do: a large cluster leaves a spike there, which all others would seem to avoid.
    """
    own, sizes = members[:-1], members[:, 0].sum(axis=1)
    uses = np.zeros((*own.shape[:2], 1), dtype=bool)
    for k, cluster in enumerate(clusters):
        uses[k, cluster.dims] = True
    total = members.sum(axis=0)
    pooled = total - own.sum(axis=0, where=uses)
    # Where every cluster uses a column, the other clusters' rows stand in for its background.
    others = (pooled - own * ~uses).astype(np.float32)
    others += np.float32(_OTHERS_WEIGHT) * (total - own).astype(np.float32)
    columns = narrow_columns(own, others, sample.bins, settings)
    fitted = components_of(columns, np.log(sizes[:-1].clip(1) / (sizes[-1] + 1)))
    strength = np.bincount(columns.owners, columns.gains, len(clusters)) * sizes[:-1]
    order = sorted(fitted, key=lambda k: -strength[k])
    return [fitted[k] for k in order if len(fitted[k].dims) >= settings.min_dims]


def _settled(
    sample: Sample, clusters: list[Component], settings: Settings
) -> tuple[list[Component], Ints]:
    """The clusters once they have competed for the whole sample's rows, and each row's."""
    labels, before = sample.there.assign(lookups(clusters)), None
    for _ in range(_STEPS):
        clusters = refit(sample.histograms_by(labels, len(clusters)), clusters, sample, settings)
        labels = sample.there.assign(lookups(clusters))
        sizes = np.sort(np.bincount(labels + 1, minlength=len(clusters) + 1)[1:])
        if (
            before is not None
            and len(before) == len(sizes)
            and np.allclose(before, sizes, 0.005, 1)
        ):
            break
        before = sizes
    return clusters, labels


def _new_clusters(
    part: Sample, smallest: int, is_last: bool, settings: Settings, rng: np.random.Generator
) -> list[Component]:
    """Grow each proposer's best sets in batches, until a batch gives nothing."""
    found: list[Component] = []
    taken, separation = np.zeros(part.n_rows, dtype=bool), Separation(part, rng)
    most = max(_BATCH_CELLS // part.n_columns, 4)
    for proposals in chain(settings.propose(part, smallest, is_last, rng), [spike_sets(part)]):
        fresh, batch = _untried(proposals, taken), _BATCH
        while sets := list(islice(fresh, min(batch, most))):
            n_before = len(found)
            for each, gain in _ranked(grow(part, sets, settings), part):
                if _stands(each, gain, part, taken, separation, settings):
                    found.append(each.component)
                    taken[each.members] = True
            if len(found) == n_before:
                break
            batch = max(_BATCH, 2 * (len(found) - n_before))
        if 4 * np.count_nonzero(taken) > part.n_rows:
            break  # The rest is better searched without these rows.
    return found


def _inner_clusters(
    sample: Sample, clusters: list[Component], labels: Ints, settings: Settings
) -> list[Component]:
    """Clusters whose rows agree in another's columns, and in some more."""
    members = [np.flatnonzero(labels == k) for k in range(len(clusters))]
    sets = [
        rows
        for k, rows in inner_sets(sample, members, [each.dims for each in clusters], settings.level)
        if settings.least_rows <= len(rows) <= len(members[k]) - settings.least_rows
    ]
    if not sets:
        return []
    counts = sample.histograms(sets)
    columns = narrow_columns(counts, sample.marginal - counts, sample.bins, settings)
    offsets = np.log([len(rows) / (np.count_nonzero(labels < 0) + 1) for rows in sets])
    return list(components_of(columns, offsets).values())


def _paying(
    sample: Sample, clusters: list[Component], labels: Ints, settings: Settings
) -> list[Component]:
    """Those that still shorten the description of their own rows and the background's."""
    counts, kept = sample.histograms_by(labels, len(clusters)), []
    free = np.flatnonzero(labels < 0)
    if len(free) < settings.least_rows:  # too few to show a background
        return clusters
    for part in blocks(len(clusters), sample.n_rows):
        for k, scores in enumerate(sample.there.scores(lookups(clusters[part])), part.start):
            own = np.append(scores[free], scores[labels == k])
            if saving(clusters[k], counts[k] + counts[-1], own, sample.bins) > -math.log(
                settings.level
            ):
                kept.append(clusters[k])
    return kept


def _untried(proposals: Iterable[Ints], taken: Bools) -> Iterator[Ints]:
    """Sets that are mostly in no cluster so far, and in no earlier set."""
    tried = np.zeros_like(taken)
    for rows in proposals:
        if 2 * np.count_nonzero(taken[rows]) < len(rows) and (
            4 * np.count_nonzero(tried[rows]) < 3 * len(rows)
        ):
            tried[rows] = True
            yield rows


def _ranked(candidates: list[Candidate], part: Sample) -> list[tuple[Candidate, float]]:
    """Each with its saving. A cluster inside another has more columns, and must get its rows first."""
    gains = [saving(each.component, part.marginal, each.scores, part.bins) for each in candidates]
    return sorted(
        zip(candidates, gains, strict=True), key=lambda c: (-len(c[0].component.dims), -c[1])
    )


def _stands(
    each: Candidate,
    gain: float,
    part: Sample,
    taken: Bools,
    separation: Separation,
    settings: Settings,
) -> bool:
    new = np.count_nonzero(~taken[each.members])
    # A faint cluster may pay only once the others' rows are out of its way. `_paying` settles that.
    credit = min(new / 4, _CREDIT)
    return bool(
        new >= max(_OWN_SHARE * len(each.members), min(settings.least_rows, ROWS_NEEDED / 4))
        and len(each.component.dims) >= settings.min_dims
        and gain + credit > -math.log(settings.level)
        and (
            separation.is_distinct(
                each.component.dims, each.members, nearest_others(each.scores, each.members)
            )
            or separation.lies_in_noise(each.component, each.scores)
        )
    )
