"""The search on a sample: boxes first, and then pieces among the other rows."""

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.boxes.search import find_boxes
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.dependence import dependent_columns
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.columns.valleys import columns_with_valleys
from gpusub.mixture.model import Mixture
from gpusub.mixture.pieces.groups import find_groups
from gpusub.mixture.pieces.space import space_of
from gpusub.mixture.pieces.told import groups_from, told_groups
from gpusub.mixture.settings import Settings

# A rule of so many ranges, each without these tails, may let this share of a box's rows through.
_RANGES, _TAIL, _NEXT_TO_NONE = 5, 0.01, 0.05


def search(sample: Sample, settings: Settings, rng: np.random.Generator) -> Mixture:
    """The boxes, strongest first, and the groups of the other rows if they have any."""
    boxes = find_boxes(sample.without(sample.kinds.is_dummy), settings, rng)
    rest = sample.part(rows := np.flatnonzero(sample.assign(boxes) < 0))
    beside = _columns_beside(sample, boxes, settings)
    dims = np.union1d(_informative(rest, settings), beside)
    if settings.n_clusters is not None:
        return _told(sample, boxes, dims, settings, rng)
    if len(dims) == 0:
        return Mixture(boxes)
    space = space_of(rest, dims)
    space = space._replace(has_background=False) if len(beside) else space
    points = rest.on_device.points(space.coordinates)
    groups = find_groups(
        points,
        space,
        settings.least_rows,
        whole_clouds=settings.width is None,
        is_asked=settings.min_size is not None,
    )
    # One cloud around some boxes is their background.
    is_background = groups.numbers.max() == 0 and len(boxes) > 0 and len(beside) == 0
    return Mixture(boxes, None if is_background else groups, rows)


def _told(
    sample: Sample, boxes: list[Component], dims: Ints, settings: Settings, rng: np.random.Generator
) -> Mixture:
    """At most ``n_clusters`` in all, or exactly so many."""
    k = settings.n_clusters or 0
    if len(dims) == 0 and (len(boxes) >= k or not settings.exactly):
        return Mixture(boxes[:k])
    # A tiny box must not take a place that a group needs.
    sizes = np.bincount(sample.assign(boxes) + 1, minlength=len(boxes) + 1)[1:]
    large = [box for box, size in zip(boxes, sizes, strict=True) if 2 * k * size >= sample.n_rows]
    for kept in (large[: k - 1] * (len(dims) > 0), []):
        rest = sample.part(rows := np.flatnonzero(sample.assign(kept) < 0))
        informative = np.union1d(_informative(rest, settings), dims)
        every = np.flatnonzero((sample.bins.varies | settings.exactly) & ~sample.kinds.is_copy)
        for columns in (informative, every):
            if len(columns) and rest.n_rows:
                count, space = k - len(kept), space_of(rest, columns)
                points = rest.on_device.points(space.coordinates)
                if settings.start is None:
                    groups = told_groups(points, space, count)
                else:
                    groups = groups_from(points, space, count, settings.start(rest, count, rng))
                if groups.numbers.max() + 1 == count or not settings.exactly:
                    return Mixture(kept, groups, rows)
    return Mixture(boxes[:k])


def _informative(rest: Sample, settings: Settings) -> Ints:
    """All columns but the background's, which depend on no other and have one peak."""
    if rest.n_rows < settings.least_rows:
        return np.empty(0, np.int64)
    tests = dependent_columns, columns_with_valleys
    return np.union1d(*(test(rest, settings.significance) for test in tests))


def _columns_beside(sample: Sample, boxes: list[Component], settings: Settings) -> Ints:
    """The columns that part the other rows from every box, if they lie beside and not around it.

    They do if a few ranges hold nearly all of them, and next to none of any box's rows.
    """
    counts = sample.histograms_by(sample.assign(boxes), len(boxes))[:, :, :N_BINS]
    if not boxes or counts[-1].sum(axis=1).max() < settings.least_rows:
        return np.empty(0, np.int64)
    below, known = counts[-1].cumsum(axis=1), counts[-1].sum(axis=1, keepdims=True)
    in_range = (below >= _TAIL * known) & (below - counts[-1] <= (1 - _TAIL) * known)
    shares = ((counts[:-1] * in_range).sum(axis=2) + 1) / (counts[:-1].sum(axis=2) + 1)
    shares = shares[counts[:-1].sum(axis=2).max(axis=1) >= settings.least_rows]
    if not len(shares) or np.sort(shares)[:, :_RANGES].prod(axis=1).max() > _NEXT_TO_NONE:
        return np.empty(0, np.int64)
    return np.flatnonzero(shares.min(axis=0) < 0.5)
