"""Assignment of outliers to the nearest cluster (section 3, which leaves the distance open)."""

import numpy as np

from gpusub.backends.portable.centres import Centres, nearest
from gpusub.backends.types import Box, Floats, Ints
from gpusub.base.estimator import first_holder
from gpusub.tables import Rows
from gpusub.tables.sampling import draw_ranks

_STEPS = 4
_SAMPLE_ROWS = 8192


def centres_of(
    clusters: list[tuple[Box, Rows]], width: Floats, rng: np.random.Generator
) -> Centres:
    """Estimate the clusters' centres from a sample that has a few rows of every cluster."""
    boxes = [box for box, _ in clusters]
    some = [rows.positions(draw_ranks(len(rows), 8, rng)) for _, rows in clusters]
    table = clusters[0][1].table
    chosen = np.unique(np.concatenate([draw_ranks(table.n_rows, _SAMPLE_ROWS, rng), *some]))
    sample = Rows(table).fetch(chosen).astype(float)
    labels = first_holder([np.flatnonzero(box.holds(sample)) for box in boxes], len(sample))
    return _fit_centres(sample, labels, boxes, width)


def _fit_centres(sample: Floats, labels: Ints, boxes: list[Box], width: Floats) -> Centres:
    """Fit a nearest-mean classifier under the Mahalanobis distance of the pooled covariance.

    Unlike the distance to a box, that counts several copies of one measurement once. A box is only
    the core of its cluster, so the covariance is estimated with the outliers assigned.
    """
    usable = np.flatnonzero(width > 0)
    known = ~np.isnan(sample)
    origin = np.where(known, sample, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    filled = np.where(known, sample, origin)
    scaled = (filled - origin)[:, usable] / width[usable]
    needs = np.array([np.isin(np.arange(len(width)), box.dims) for box in boxes]).T
    given = np.argmin([gap(sample, box, width) for box in boxes], axis=0)
    for _ in range(_STEPS):
        given = np.where(labels >= 0, labels, given)
        means = np.array([scaled[given == number].mean(axis=0) for number in range(len(boxes))])
        residuals = (scaled - means[given])[given >= 0]
        # No direction counts as tighter than a normal cluster that just fills `width`.
        spread = residuals.T @ residuals / len(residuals) + np.eye(len(usable)) / 36
        pull = np.linalg.solve(spread, means.T)
        weights = np.zeros(needs.shape)
        weights[usable] = pull / width[usable, None]
        centres = Centres(origin, weights, -(means.T * pull).sum(axis=0) / 2, needs)
        given = nearest(sample, np.arange(len(sample)), centres)
    return centres


def gap(sample: Floats, box: Box, width: Floats) -> Floats:
    """Return each row's squared distance from a box in widths, or inf if a value is missing."""
    own = sample[:, box.dims]
    squares = (((own - own.clip(box.lower, box.upper)) / width[box.dims]) ** 2).sum(axis=1)
    return np.where(np.isnan(squares), np.inf, squares)
