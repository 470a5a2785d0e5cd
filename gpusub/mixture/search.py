"""The one model's search: distinct clusters first, and then groups among the other rows."""

from itertools import compress

import numpy as np

from gpusub.backends.types import Bools, Ints
from gpusub.mixture.clusters import find_clusters
from gpusub.mixture.components import Component
from gpusub.mixture.dependence import dependent_columns
from gpusub.mixture.groups import (
    GROUP_COLUMNS,
    GROUP_ROWS,
    as_components,
    best_division,
    k_means,
    most_typical,
)
from gpusub.mixture.pooled import Pooled
from gpusub.mixture.sample import Sample
from gpusub.mixture.settings import ROWS_NEEDED, Settings
from gpusub.mixture.standing import RARE, standing
from gpusub.tables.sampling import at_most


def search(sample: Sample, settings: Settings, rng: np.random.Generator) -> list[Component]:
    """The distinct clusters, strongest first, and then the groups."""
    clusters, k = find_clusters(sample, settings, rng), settings.n_clusters
    labels = sample.assign(clusters)
    shares = np.bincount(labels + 1, minlength=len(clusters) + 1)[1:] / sample.n_rows
    rest = _some(sample, labels < 0)
    is_cloud = len(_dependent(rest, settings)) > 0
    keep = standing(
        sample, clusters, labels, rng, in_noise=not is_cloud and rest.n_rows >= ROWS_NEEDED
    )
    is_complete = keep.all() and not is_cloud
    if k is not None:
        if settings.exactly and not (is_complete and len(keep) >= k):
            keep &= shares >= 0.5 / k  # A tiny cluster must not take a place that a group needs.
        keep &= keep.cumsum() <= k
    kept = list(compress(clusters, keep))
    if len(kept) == k or (is_complete and not settings.exactly):
        return kept
    # Whether a rare cluster was found is not to sway how all the other rows are divided.
    taken = list(compress(clusters, keep & (shares >= (0 if k else RARE))))
    rest = _some(sample, sample.assign(taken) < 0)
    groups = _divide(rest, settings, k and k - len(kept), rng)
    if settings.exactly and not groups:
        everyone = _some(sample, np.ones(sample.n_rows, dtype=bool))
        return _divide(everyone, settings, k, rng) or _divide(sample, settings, k, rng)
    return kept + groups if groups else clusters[:k]


def _divide(
    rest: Sample, settings: Settings, k: int | None, rng: np.random.Generator
) -> list[Component]:
    """The groups of some rows, if they have any: ``k`` of them, if that is given."""
    dims = _dependent(rest, settings)
    if settings.exactly:
        every = np.argsort(~rest.bins.varies, kind="stable")[:GROUP_COLUMNS]
        enough = (
            each for each in (dims, every) if len(each) and _n_different(rest, each) >= (k or 0)
        )
        dims = next(enough, dims[:0])
    if len(dims) == 0:
        return []
    least = 1 if settings.exactly else min(settings.least_rows, ROWS_NEEDED // 2)
    pooled = Pooled(rest, np.sort(dims), least)
    labels = best_division(pooled, k)
    count = k if k and settings.exactly else int(labels.max()) + 1
    if count == 1 and k is None:
        return []
    if settings.start is not None:
        started = (pooled.settled(start, count) for start in settings.start(rest, count, rng))
        labels = most_typical([own for fit, own in started if fit > -np.inf] or [labels], count)
    barring = bool(rest.is_tame.all())
    groups = as_components(pooled, labels, count, barring=barring)
    if settings.exactly and len(np.setdiff1d(rest.assign(groups), -1)) < count:
        return as_components(
            pooled, k_means(pooled, count), count, pooled_spread=False, barring=barring
        )
    return groups


def _some(sample: Sample, chosen: Bools) -> Sample:
    """Enough of some rows to divide, without a wild cell. The same rows give the same groups."""
    rows = np.flatnonzero(chosen & sample.is_tame)
    return sample.part(at_most(rows, GROUP_ROWS, np.random.default_rng(0)))


def _n_different(rest: Sample, dims: Ints) -> int:
    return len(np.unique(rest.codes[:, dims], axis=0))


def _dependent(rest: Sample, settings: Settings) -> Ints:
    if rest.n_rows < 4:
        return np.empty(0, dtype=np.int64)
    return dependent_columns(rest, settings.level)[:GROUP_COLUMNS]
