"""From a lead's box to the whole of a cluster that stands apart from its neighbours.

Each column is judged on the rows that meet all the *other* columns' bounds. That undoes both of
a lead's accidents: columns in which its few rows happened to agree, and bounds that cut off tails.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from gpusub._sampling import even_ranks
from gpusub._statistics import excess
from gpusub._types import Box, Floats, Ints

_MAX_ROWS = 1024  # gives a standard deviation to 2%
_MAX_REACH = 6.0  # standard deviations; beyond lie 2 rows in a billion
_CONTRAST = 2.0  # a column counts if the box is this much denser than the space beside it


class Chance(Protocol):
    """What the columns would look like with no cluster."""

    resolution: Floats
    extent: Box

    def shares(self, box: Box) -> Floats:
        """For each interval of ``box``, the share of rows that meet it."""


def refit(lead: Box, sample: Floats, chance: Chance, width: Floats) -> Box | None:
    """The whole cluster around ``lead``, or None if widening it would swallow other rows."""
    # Settle the columns within the paper's widest box before the bounds may grow past it.
    box = _settle(lead, sample, chance, width, width, steps=8)
    if box is not None:
        box = _settle(box, sample, chance, width, 4 * width, steps=3)
    return box if box is not None and _stands_apart(box, lead, sample, width) else None


def _stands_apart(box: Box, lead: Box, sample: Floats, width: Floats) -> bool:
    """Whether ``box`` is one cluster: its columns are independent, or empty space surrounds it."""
    held, led = box.holds(sample), lead.holds(sample)
    size = np.count_nonzero(held)
    if size < 3 or np.count_nonzero(held & led) < np.count_nonzero(led) / 2:
        return False
    members = sample[_thinned(np.flatnonzero(held), _MAX_ROWS)]
    if _are_independent(members[:, np.union1d(lead.dims, box.dims)]):
        return True
    low, high = np.quantile(members[:, box.dims], [0.1, 0.9], axis=0)
    shell = (box.upper - box.lower) / 4
    beyond = np.count_nonzero(Box(box.dims, box.lower - shell, box.upper + shell).holds(sample))
    return bool((high - low <= 1.25 * width[box.dims]).all() and beyond <= 1.02 * size)


def _are_independent(values: Floats) -> bool:
    """Whether the largest eigenvalue of the correlations is near the Marchenko-Pastur edge."""
    values = values[:, values.std(axis=0) > 0]  # also drops columns with a missing value
    n, k = values.shape
    if k < 2 or n <= k:
        return k < 2
    largest = np.linalg.eigvalsh(np.corrcoef(values.T))[-1]
    return bool(largest <= 1.2 * (1 + math.sqrt(k / n)) ** 2)


class _Neighbourhood(NamedTuple):
    """The rows in a box, and the one offending value of each row that misses by one column."""

    members: Floats
    stray_columns: Ints
    stray_values: Floats


def _settle(
    box: Box, sample: Floats, chance: Chance, width: Floats, reach: Floats, steps: int
) -> Box | None:
    """Redraw the box, no further than ``reach`` from its centre, until its rows stay the same."""
    dims, held = None, np.zeros(len(sample), dtype=bool)
    for _ in range(steps):
        inside = box.inside(sample)
        misses = len(box.dims) - np.count_nonzero(inside, axis=1)
        moved, held = np.count_nonzero(held != (misses == 0)), misses == 0
        if dims is not None and np.array_equal(dims, box.dims) and moved <= held.sum() // 200:
            break
        dims = box.dims
        near = _thinned(np.flatnonzero(misses <= 1), _MAX_ROWS)
        members, strays = near[held[near]], near[~held[near]]
        if len(members) < 3:
            return None
        missed = dims[np.argmin(inside[strays], axis=1)]
        rows = _Neighbourhood(sample[members], missed, sample[strays, missed])
        box = _redraw(dims, rows, chance, width, reach)
        if len(box.dims) == 0:
            return None
    return box


def _redraw(
    old_dims: Ints, rows: _Neighbourhood, chance: Chance, width: Floats, reach: Floats
) -> Box:
    """Model each column as a normal cluster on a flat background, and keep those where it shows."""
    middle, span = _shortest_three_quarters(rows.members)
    is_old = np.isin(np.arange(len(width)), old_dims)
    dims = np.flatnonzero(is_old | (span <= width))
    is_old, values, reach = is_old[dims], rows.members[:, dims], reach[dims]
    step = chance.resolution[dims]
    core = is_old | (np.abs(values - middle[dims]) <= np.minimum(2 * span[dims] + step, reach))
    core[0] |= ~core.any(axis=0)
    centre = values.mean(axis=0, where=core)
    sd = np.sqrt(values.var(axis=0, where=core) + step**2 / 12)

    place = np.searchsorted(dims, rows.stray_columns)
    distance, stray_distance = np.abs(values - centre), np.abs(rows.stray_values - centre[place])
    low, high = chance.extent.lower[dims] - step / 2, chance.extent.upper[dims] + step / 2
    total = len(values) + np.bincount(place, minlength=len(dims))

    def count(radius: Floats) -> Ints:
        strays = np.bincount(place[stray_distance <= radius[place]], minlength=len(dims))
        return np.asarray(np.count_nonzero(distance <= radius, axis=0) + strays)

    def length(radius: Floats) -> Floats:
        return np.asarray(np.minimum(centre + radius, high) - np.maximum(centre - radius, low))

    def beside(radius: Floats) -> tuple[Ints, Floats]:
        return count(3 * radius) - count(radius), length(3 * radius) - length(radius)

    # The bounds go where the cluster's density falls to the background's.
    # A heavy tail is no background, so the thinner of a near and a far look counts.
    bulk = np.minimum(3 * sd, reach)
    with np.errstate(divide="ignore", invalid="ignore"):
        background = np.fmin(np.divide(*beside(bulk)), np.divide(*beside(5 * sd)))
        peak = count(bulk) / (math.sqrt(2 * math.pi) * sd * background)
    z = np.sqrt(2 * np.log(np.where(peak > 0, peak, np.inf).clip(min=1)))
    radius = np.minimum(z.clip(2, _MAX_REACH) * sd, reach)

    inner = np.minimum(2 * sd, reach)
    n_inner, (n_beside, room) = count(inner), beside(inner)
    keep = (room > 0) & (n_inner * room >= _CONTRAST * n_beside * length(inner))
    by_chance = math.log(len(width)) + 2
    if_flat = length(inner) / np.maximum(length(inner) + room, 1e-300)
    alone = 10 * n_beside <= n_inner
    keep &= alone | (excess(n_inner, n_inner + n_beside, if_flat) > by_chance + 2)
    shares = chance.shares(Box(dims, centre - inner, centre + inner))
    # A lone column is its own marginal, and has only the contrast to show.
    keep &= (excess(n_inner, total, shares) > by_chance) | (is_old & (len(old_dims) == 1))
    # A new column must cost next to no rows, though it may be missing in some.
    keep &= is_old | (count(radius) >= 0.95 * np.count_nonzero(values == values, axis=0))
    return Box(dims, centre - radius, centre + radius).only(keep)


def _shortest_three_quarters(members: Floats) -> tuple[Floats, Floats]:
    """The middle and length of each column's shortest interval with 75% of the rows."""
    ordered = np.sort(_thinned(members, 256).T, axis=1)
    d, n = ordered.shape
    most = math.ceil(0.75 * n)
    spans = ordered[:, most - 1 :] - ordered[:, : n - most + 1]
    spans[np.isnan(spans)] = np.inf
    best = np.arange(d), spans.argmin(axis=1)
    return ordered[best] + spans[best] / 2, spans[best]


def _thinned(items: np.ndarray, limit: int) -> np.ndarray:
    return items if len(items) <= limit else items[even_ranks(len(items), limit)]
