"""Clusters in a single column, which no test of independence can see.

A peak must be much denser than the space on either side. The top of a bell or of a skewed
distribution is too, so there must also be something else in the column: another peak past a
valley, or a level background.
"""

import math

import numpy as np

from gpusub._statistics import excess
from gpusub._types import Box, Floats
from gpusub.sepc.chance import Marginals

_CONTRAST = 3
_LEAST_DISTINCT = 8  # a few repeated values are categories, not a cluster


def peaks(marginals: Marginals, width: Floats, epsilon: float) -> list[tuple[float, Box]]:
    """Each significant peak no wider than ``width``, with its evidence, strongest first."""
    found = []
    for j in np.flatnonzero(width > 0).tolist():
        column = marginals.sorted[j, : marginals.n_known[j]]
        cost = math.log(max(len(column), 1) * len(width) / epsilon)
        for length in width[j] / 2.0 ** np.arange(7):
            if length < _LEAST_DISTINCT * marginals.resolution[j]:
                break
            if (j, length) not in marginals.peaks:
                marginals.peaks[j, length] = _peaks_of(column, length, cost)
            for gain, lower in marginals.peaks[j, length]:
                found.append(
                    (gain, Box(np.array([j]), np.array([lower]), np.array([lower + length])))
                )
    return sorted(found, key=lambda peak: -peak[0])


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
        gain = float(excess(counts[i], counts[i] + left[i] + right[i], 1 / 3)) - cost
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
    """Whether the rows on one side of a peak rise again or stay level, as a tail's never do."""
    if len(distances) == 0:
        return False
    counts = distances.searchsorted(distances + length, "right") - np.arange(len(distances))
    near = distances.searchsorted(length)
    valley = np.minimum.accumulate(np.minimum(counts - 1, near))
    rises = (counts >= 2 * valley) & (excess(counts, counts + valley, 0.5) > cost)
    # A level background fills the nearer and the farther half of its reach alike.
    reach = distances[-1 - len(distances) // 50]
    halves = np.diff(distances.searchsorted([length, (length + reach) / 2, reach]))
    level = reach > 3 * length and excess(halves[1], halves.sum(), 0.3) > cost / 2
    return bool(rises.any() or level)
