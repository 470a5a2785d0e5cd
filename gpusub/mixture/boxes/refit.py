"""Hard-assignment EM for boxes that compete for rows."""

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.boxes.narrow import boxes_of, narrow_columns
from gpusub.mixture.columns.bins import Bins
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings

_STEPS, _MOVED = 8, 0.01  # of the boxes' rows: a step that moves fewer is the last
# In a column's background, all boxes' rows together weigh as much as _BOX_ROWS rows, in case there
# are no others. They weigh less if they are fewer than _FEWEST.
_BOX_ROWS, _FEWEST = 10, 200


def refit_until_stable(
    sample: Sample, labels: Ints, settings: Settings
) -> tuple[list[Component], Ints]:
    """Refit boxes from initial labels by hard-assignment EM, and return the boxes and labels."""
    for _ in range(_STEPS):
        boxes = _refit(sample.histograms_by(labels, labels.max() + 1), sample.bins, settings)
        labels, before = sample.assign(boxes), labels
        if np.count_nonzero(labels != before) <= _MOVED * np.count_nonzero(labels >= 0):
            break
    return boxes, labels


def _refit(counts: Ints, bins: Bins, settings: Settings) -> list[Component]:
    """Fit a box to each label's histograms, and return the boxes, strongest first.

    The last histograms in ``counts`` are the background's. A column's plain histogram would not do
    instead: a large box leaves a spike there, which all others would seem to avoid.
    """
    member_counts, sizes = counts[:-1], counts.sum(axis=2).max(axis=1)
    weight = _BOX_ROWS / max(sizes[:-1].sum(), _FEWEST)
    everyone = counts[-1] + weight * member_counts.sum(axis=0)
    columns = narrow_columns(member_counts, everyone, bins, settings, weight=weight)
    fitted = boxes_of(columns, np.log(sizes[:-1].clip(1) / (sizes[-1] + 1)))
    strength = np.bincount(columns.owners, columns.gains, len(member_counts)) * sizes[:-1]
    order = sorted(fitted, key=lambda k: -strength[k])
    return [fitted[k] for k in order if len(fitted[k].dims) >= settings.min_dims]
