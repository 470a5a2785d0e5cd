"""The search on a sample: boxes first, and then Gaussians among the other rows."""

from itertools import compress

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.boxes.overlap import without_intersections
from gpusub.mixture.boxes.search import find_boxes
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.dependence import informative_columns
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.gaussians.groups import find_groups
from gpusub.mixture.gaussians.space import as_points, blended
from gpusub.mixture.gaussians.told import fit_fixed_k
from gpusub.mixture.model import Mixture
from gpusub.mixture.settings import Settings

_NARROW_VARIANCE = 0.45  # of a column's: two thirds of its spread


def search(sample: Sample, settings: Settings, rng: np.random.Generator) -> Mixture:
    """Find the boxes, strongest first, and then any groups of Gaussians among the other rows."""
    boxes = find_boxes(sample.without(sample.kinds.is_dummy), settings, rng)
    if settings.overlapping:
        boxes = without_intersections(sample, boxes)
    rest = sample.where(sample.assign(boxes) < 0)
    dims = np.union1d(_informative(rest, settings), _narrow_columns(rest, sample, settings))
    if settings.n_clusters is not None:
        return _with_fixed_k(sample, boxes, dims, settings)
    return Mixture(boxes, find_groups(*as_points(rest, dims), settings) if len(dims) else None)


def _with_fixed_k(
    sample: Sample, boxes: list[Component], dims: Ints, settings: Settings
) -> Mixture:
    """Fit at most ``n_clusters`` boxes and groups in all, or exactly so many."""
    k = settings.n_clusters or 0
    if not len(dims) and (len(boxes) >= k or not settings.exactly):
        return Mixture(boxes[:k])
    # A tiny box must not take a place that a group needs.
    sizes = np.bincount(sample.assign(boxes) + 1, minlength=len(boxes) + 1)[1:]
    large = list(compress(boxes, 2 * k * sizes >= sample.n_rows))[: k - 1] * (len(dims) > 0)
    every = np.flatnonzero((sample.bins.varies | settings.exactly) & ~sample.kinds.is_copy)
    for kept, given in ((large, dims), ([], every)):
        rest = sample.where(sample.assign(kept) < 0)
        if len(columns := np.union1d(_informative(rest, settings), given)) and rest.n_rows:
            groups = fit_fixed_k(*as_points(rest, columns), k - len(kept), settings)
            if groups.numbers.max() + 1 == k - len(kept) or not settings.exactly:
                return Mixture(kept, groups)
    return Mixture(boxes[:k])


def _informative(rest: Sample, settings: Settings) -> Ints:
    """Return the dependent or multimodal columns, or none if the rows are too few for a cluster."""
    if rest.n_rows < settings.least_rows:
        return np.empty(0, int)
    return informative_columns(rest, settings.significance)


def _narrow_columns(rest: Sample, sample: Sample, settings: Settings) -> Ints:
    """Return the columns in which the rows outside all boxes are much narrower than all rows."""
    dims = np.flatnonzero(sample.bins.varies * (rest.n_rows >= settings.least_rows))
    shares, values = rest.marginal[dims, :N_BINS] / max(rest.n_rows, 1), blended(sample, dims)
    variances = (shares * values**2).sum(axis=1) - (shares * values).sum(axis=1) ** 2
    return dims[variances < _NARROW_VARIANCE]
