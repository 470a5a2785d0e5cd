"""Summaries of the components: each one's relevant columns, and whether it is distinct."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Box, Ints
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.components import column_cost
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.gaussians.space import column_gains
from gpusub.mixture.model import Mixture
from gpusub.mixture.settings import Settings

_LEAST_GAIN = 0.1  # nats a row: what a shift by half the column's standard deviation gains
# In widths from the median. A trial's box reaches one; a cluster that stands apart keeps its tails.
_REACH, _TAILS = 1, 2


class Reading(NamedTuple):
    """A summary of one component. One with no ``dims`` does not differ from the background."""

    dims: Ints
    is_box: bool
    distinct: bool
    gate: Box | None
    counts: Ints  # each column's histogram of its rows in the sample


def describe_components(
    sample: Sample, mixture: Mixture, leaves: Ints, settings: Settings
) -> list[Reading]:
    """Return a summary of each component, given each sampled row's leaf."""
    labels = np.append(mixture.owners, -1)[leaves]
    counts = sample.histograms_by(labels, int(mixture.owners.max(initial=-1)) + 1)[:-1]
    columns, distinct = [box.dims for box in mixture.boxes], [True] * len(mixture.boxes)
    if (groups := mixture.groups) is not None:
        n_grouped = counts[len(columns) :, 0].sum()
        used = np.sort(groups.space.coordinates.dims).astype(int)
        distinct += map(groups.is_distinct, range(groups.numbers.max() + 1))
        columns += [
            _group_columns(sample, own, used, n_grouped, settings) for own in counts[len(columns) :]
        ]
    result = []
    for k, (own, dims) in enumerate(zip(counts, columns, strict=True)):
        is_box = k < len(mixture.boxes)
        gate = _gate(sample, own, dims, _TAILS if is_box else _REACH, settings)
        result.append(Reading(dims, is_box, distinct[k], gate, own))
    return result


def _group_columns(
    sample: Sample, counts: Ints, used: Ints, n_grouped: int, settings: Settings
) -> Ints:
    """Return the columns in which a group of Gaussians is clearly shifted or narrowed.

    With ``width`` they are those in which it is no wider than that, or else the narrowest.
    """
    size, gains = counts[0].sum(), column_gains(sample, counts[used, :N_BINS], used)
    cost = max(column_cost(size, sample.n_columns), -np.log(settings.column_significance))
    count = np.count_nonzero((gains >= _LEAST_GAIN) & (gains * size > cost))
    # A group that is like the whole table is shown only beside others, which it differs from.
    has_others = n_grouped - size >= settings.least_rows and settings.min_dims <= 2
    if count < settings.min_dims and not (settings.exactly or has_others):
        return used[:0]
    if settings.width is not None:
        used = np.flatnonzero(sample.bins.varies & (settings.width > 0))
        gains = 1 - sample.bins.bulk(counts[used], used)[1] / settings.width[used]
        count = np.count_nonzero(gains >= 0)
    return np.sort(used[np.argsort(-gains, kind="stable")[: max(count, settings.min_dims, 2)]])


def _gate(sample: Sample, counts: Ints, dims: Ints, reach: int, settings: Settings) -> Box | None:
    """Return the box to which ``width`` confines a cluster's members, or None without a width."""
    if settings.width is None:
        return None
    middle, half = sample.bins.bulk(counts[dims], dims)[0], reach * settings.width[dims]
    return Box(dims, middle - half, middle + half)
