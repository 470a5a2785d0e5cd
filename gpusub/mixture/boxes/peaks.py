"""Clusters in a single column, which no test of independence can see.

A peak must be much denser than the space on either side. The top of a bell or of a skewed
distribution is too, so there must also be something else in the column: another peak past a
valley, or a uniform background.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpusub.backends.types import Box, Floats
from gpusub.base.statistics import excess
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.components import BARRED, NAT, Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings
from gpusub.tables import Rows, Table
from gpusub.tables.sampling import at_most

_ROWS = 2048
_CONTRAST = 3
_LEAST_DISTINCT = 8  # a few repeated values are categories, not a cluster
_LENGTHS = 2.0 ** -np.arange(8)  # of a peak, in interquartile ranges or widths


def peak_components(
    table: Table,
    sample: Sample,
    others: list[Component],
    settings: Settings,
    rng: np.random.Generator,
) -> list[Component]:
    """The peaks among the rows that ``others`` leave, strongest first."""
    free = np.flatnonzero(sample.assign(others) < 0)
    room = (settings.n_clusters or math.inf) - len(others)
    if room <= 0 or len(free) < 2 * _LEAST_DISTINCT:
        return []
    values = Rows(table).fetch(sample.positions[at_most(free, _ROWS, rng)])
    values = np.where(sample.bins.is_category, np.nan, values)
    components, taken = list[Component](), np.zeros(len(values), dtype=bool)
    for _, box in sorted(_peaks(values, settings), key=lambda peak: -peak[0]):
        held = box.holds(values)
        if len(components) < room and taken[held].mean() < 0.5:
            taken |= held
            first, last = sample.bins.edges[box.dims[0]].searchsorted(
                [*box.lower, *box.upper], "right"
            )
            tables = np.full((1, N_BINS), BARRED)
            tables[0, first : last + 1] = (
                2 / NAT
            )  # the least score, so any other cluster comes first
            components.append(Component(box.dims, tables, -1 / NAT, gate=box))
    return components


def _peaks(values: Floats, settings: Settings) -> Iterator[tuple[float, Box]]:
    """Each significant peak with its evidence."""
    for j, column in enumerate(np.sort(values.T, axis=1)):
        column = _without_heaps(column[: column.searchsorted(np.inf)].astype(np.float64))
        n, cost = len(column), math.log(values.size * len(_LENGTHS) / settings.significance)
        if n <= 2 * cost:
            continue
        # A peak is denser than the column is on the whole. That spares most columns the search.
        step = max(math.ceil(cost), n // 50)
        spans = column[step:] - column[:-step]
        if 2.5 * spans.min() >= spans.mean():
            continue
        longest = (
            column[3 * n // 4] - column[n // 4] if settings.width is None else settings.width[j]
        )
        for length in longest * _LENGTHS if longest > 0 else ():
            for gain, lower in _peaks_of(column, length, cost):
                yield gain, Box(np.array([j]), *_whole(column, lower, length))


def _without_heaps(column: Floats) -> Floats:
    """A cap or a floor heaps rows on one value. None counts more than the third most frequent."""
    starts = np.flatnonzero(np.diff(column, prepend=-np.inf))
    if not _LEAST_DISTINCT <= len(starts) < len(column):
        return column
    counts = np.diff(starts, append=len(column))
    return np.repeat(column[starts], counts.clip(max=np.partition(counts, -3)[-3]))


def _whole(column: Floats, lower: float, length: float) -> tuple[Floats, Floats]:
    """A peak's bounds: where a normal curve through it falls to the density on either side."""
    centre, radius = lower + length / 2, length / 2
    for _ in range(4):
        distances = np.abs(column - centre)
        inside = column[distances <= radius]
        nearby = max(int(np.sum(distances <= 3 * radius)) - len(inside), 1) / (4 * radius)
        centre, spread = float(inside.mean()), float(inside.std())
        if spread == 0:  # The peak has shrunk onto one repeated value.
            return np.array([lower]), np.array([lower + length])
        contrast = len(inside) / (math.sqrt(2 * math.pi) * spread * nearby)
        radius = min(max(math.sqrt(2 * math.log(max(contrast, 1))), 2) * spread, 2 * length)
    return np.array([centre - radius]), np.array([centre + radius])


def _peaks_of(column: Floats, length: float, cost: float) -> list[tuple[float, float]]:
    lower = column[:: 1 + len(column) // 512]
    starts, ends = column.searchsorted(lower), column.searchsorted(lower + length, "right")
    counts = ends - starts
    left = starts - column.searchsorted(lower - length)
    right = column.searchsorted(lower + 2 * length, "right") - ends
    flank = np.maximum(left, right)
    sharp = np.flatnonzero((counts >= _CONTRAST * flank) & (counts > cost))
    found = []
    while len(sharp):
        i = sharp[np.argmax(counts[sharp])]
        sharp = sharp[np.abs(lower[sharp] - lower[i]) > length]
        gain = float(excess(counts[i], counts[i] + 2 * flank[i], 1 / 3)) - cost
        if gain <= 0 or len(np.unique(column[starts[i] : ends[i]])) < _LEAST_DISTINCT:
            continue
        after, before = (
            column[ends[i] :] - (lower[i] + length),
            lower[i] - column[: starts[i]][::-1],
        )
        if _goes_on(after, length, cost) or _goes_on(before, length, cost):
            found.append((gain, float(lower[i])))
    return found


def _goes_on(distances: Floats, length: float, cost: float) -> bool:
    """Whether the rows on one side of a peak rise again or stay even, as a tail's never do."""
    if len(distances) == 0:
        return False
    counts = distances.searchsorted(distances + length, "right") - np.arange(len(distances))
    near = distances.searchsorted(length)
    valley = np.minimum.accumulate(np.minimum(counts - 1, near))
    rises = (counts >= 2 * valley) & (excess(counts, counts + valley, 0.5) > cost)
    # A uniform background fills the nearer and the farther half of its reach alike.
    reach = distances[-1 - len(distances) // 50]
    halves = np.diff(distances.searchsorted([length, (length + reach) / 2, reach]))
    is_uniform = reach > 3 * length and excess(halves[1], halves.sum(), 0.3) > cost / 2
    return bool(rises.any() or is_uniform)
