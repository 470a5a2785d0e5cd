"""Overlapping boxes, each of which also takes the rows that fit it in all its columns."""

import numpy as np

from gpusub.mixture.columns.components import BARRED, Component
from gpusub.mixture.columns.sample import Sample

_NEAR_FLOOR = 0.1  # nats above a table's least value, where its normal curve has all but ended


def sharing(sample: Sample, boxes: list[Component]) -> list[Component]:
    """Return a stricter copy of each box, which decides what rows it shares with other clusters.

    The copy's prior is the box's share of the rows, and it allows no outlier in any column. With
    outliers, many columns that two clusters share would outweigh the few in which they differ.
    """
    result, labels = [], sample.assign(boxes)
    for k, (dims, tables, _) in enumerate(boxes):
        floor = tables[:, 1:-1].min(axis=1, keepdims=True)
        tables = np.where(tables < np.minimum(floor + _NEAR_FLOOR, 0), BARRED, tables)
        offset = np.log((np.sum(labels == k) + 1) / (np.sum(labels != k) + 1))
        result.append(Component(dims, tables, offset))
    return result


def without_intersections(sample: Sample, boxes: list[Component]) -> list[Component]:
    """Drop the boxes that are only intersections of larger ones.

    Such a box has no column beyond those of the larger boxes that hold most of its rows.
    """
    kept, claims = [], [(box, sample.scores(box) > 0) for box in boxes]
    for box, own in claims:
        size = own.sum()
        around = (b.dims for b, rows in claims if 2 * rows[own].sum() > size < rows.sum())
        if set(box.dims).difference(*around):
            kept.append(box)
    return kept
