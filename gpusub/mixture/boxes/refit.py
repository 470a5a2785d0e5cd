"""Hard-assignment EM for boxes that compete for rows."""

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.boxes.narrow import boxes_of, narrow_columns
from gpusub.mixture.columns.bins import Bins
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings

_STEPS, _MOVED = 8, 0.01  # of the boxes' rows: a step that moves fewer is the last
# What the boxes' rows count for in a column's background, beside the rows of no box: those of boxes
# that do not use the column, and in case there are none, those of all boxes.
_NON_USERS, _EVERYONE = 200, 10


def refit_until_stable(
    sample: Sample, boxes: list[Component], settings: Settings
) -> tuple[list[Component], Ints]:
    """Refit boxes to the rows that they win until those stay; return them and the labels."""
    labels = sample.assign(boxes)
    for _ in range(_STEPS * bool(boxes)):
        counts = sample.histograms_by(labels, len(boxes))
        boxes = _refit(counts, boxes, sample.bins, settings)
        labels, before = sample.assign(boxes), labels
        if np.count_nonzero(labels != before) <= _MOVED * np.count_nonzero(labels >= 0):
            break
    return boxes, labels


def _refit(counts: Ints, boxes: list[Component], bins: Bins, settings: Settings) -> list[Component]:
    """Fit each box to its histograms, the last being the background's; the strongest come first.

    A column's plain histogram would not do as its background: a large box leaves a spike there,
    which all others would seem to avoid.
    """
    member_counts, sizes = counts[:-1], counts.sum(axis=2).max(axis=1)
    unused = np.ones(member_counts.shape[:2], dtype=bool)
    for k, box in enumerate(boxes):
        unused[k, box.dims] = False
    weights = unused * np.minimum(_NON_USERS / (sizes[:-1] @ unused).clip(min=1), 1)
    weights += _EVERYONE / max(sizes[:-1].sum(), _NON_USERS)
    everyone = counts[-1] + np.einsum("kj,kjb->jb", weights, member_counts)
    columns = narrow_columns(member_counts, everyone, bins, settings, weights=weights)
    fitted = boxes_of(columns, np.log(sizes[:-1].clip(1) / (sizes[-1] + 1)))
    strength = np.bincount(columns.owners, columns.gains, len(boxes)) * sizes[:-1]
    order = sorted(fitted, key=lambda k: -strength[k])
    return [fitted[k] for k in order if len(fitted[k].dims) >= settings.min_dims]
