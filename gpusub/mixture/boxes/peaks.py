"""Boxes in a single column, which no test of independence can see.

The top of any unimodal distribution is a peak too, so the rest of the column has to be uniform.
"""

import math

import numpy as np

from gpusub.base.statistics import excess
from gpusub.mixture.columns.bins import N_BINS, cumulative, is_uniform
from gpusub.mixture.columns.components import BARRED, NAT, Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.proposers.spikes import CLEARLY, sharpest_spikes
from gpusub.mixture.settings import Settings


def single_column_boxes(sample: Sample, settings: Settings) -> list[Component]:
    """Return each column's densest interval, if it is significant and holds more than one value."""
    evidence = sharpest_spikes(sample.marginal, sample.bins.borders, CLEARLY)[0]
    evidence[sample.bins.is_category] = 0
    cost, boxes = math.log(N_BINS * sample.n_columns / settings.significance), []
    for j in np.argsort(-evidence, kind="stable")[: np.count_nonzero(evidence > cost)]:
        both = np.array([sample.marginal[j, :N_BINS], sample.bins.uniform_density[j]])
        below = cumulative(both)
        counts, lengths = (below[:, None] - below[:, :, None]).clip(min=0)
        first, stop = divmod(excess(counts, below[0, -1], lengths).argmax(), N_BINS + 1)
        outside = np.ones(N_BINS, dtype=bool)
        outside[first:stop] = False
        rest, uniform = both[:, None] * outside
        is_tie = 2 * both[0, first:stop].max() > counts[first, stop]
        # A small rest may be a flat stretch of tail. The test is lax, since it was selected.
        if not is_tie and 2 * rest.sum() > counts[first, stop] and is_uniform(rest / 2, uniform):
            # Its rows get the least score, so that any other box comes first.
            boxes.append(Component(j[None], np.where([outside], BARRED, 2 / NAT), -1 / NAT))
    return boxes
