"""Selection of the columns in which a set of rows is narrow, and their log-likelihood ratios.

In such a column the members follow the background times a normal curve, but for a share of
outliers that follow the background alone. The curve is drawn over the mean of a bin's rank in the
background and its place in the range, which absorbs skew, zeros and whole numbers.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import N_CODES
from gpusub.backends.types import Floats, Ints
from gpusub.base.statistics import TINY
from gpusub.mixture.columns.bins import (
    N_BINS,
    UNIFORM_VARIANCE,
    WILD,
    Bins,
    quantile_bins,
)
from gpusub.mixture.columns.components import BARRED, Component, column_cost
from gpusub.mixture.settings import Settings

_LEAST_GAIN = 0.5  # nats a row: what a normal curve gains if it is 0.4 times as wide as the column
_STEPS = 3
_MOST_COLUMNS = 128  # are plenty to identify a candidate's rows; a box is then refitted in all
_MOST_OUTLIERS = 0.2
_TAIL = 0.05  # the largest weight that a lookup table gives to outliers
_CELLS = 16  # of a coarse histogram, which this matrix sums the bins into
_COARSE = np.eye(_CELLS, dtype=np.float32).repeat(N_CODES // _CELLS, axis=0)[:N_BINS]


class Columns(NamedTuple):
    """The narrow columns of several sets of rows: one entry for each set and column, in order."""

    owners: Ints
    dims: Ints
    tables: Floats
    gains: Floats  # nats a row


def narrow_columns(
    members: Ints,
    everyone: Floats | Ints,
    bins: Bins,
    settings: Settings,
    *,
    weight: float = 1,
    roughly: bool = False,
) -> Columns:
    """Fit each set's narrow columns, from histograms of sets by columns by bins.

    A set's background is ``everyone`` without its own rows, which count ``weight`` times in that.
    ``roughly`` is for sets that are still part of a cluster, or half of which are other rows.
    """
    most = _MOST_COLUMNS if weight == 1 else members.shape[1]
    owners, dims = _worth_fitting(members, everyone, weight, most)
    member_counts = members[owners, dims, :N_BINS].astype(np.float32)
    rest = (everyone[dims, :N_BINS] - weight * member_counts).clip(min=0)
    size, uniform_density, n_rest = _sums(member_counts), bins.uniform_density[dims], _sums(rest)
    member_counts /= size
    # One more row, spread like the members, keeps a column with no other rows there in bounds.
    rest = (rest + member_counts) / (n_rest + 1)
    place = (rest.cumsum(axis=1) - rest / 2 + bins.places[dims]) / 2
    most_outliers = 0.5 if roughly else _MOST_OUTLIERS
    # A value stands for the space up to its neighbours. A rough fit is twice as wide, so that
    # it reaches the next whole number.
    floor = (
        _sums(member_counts * np.square((rest + uniform_density) / (2 - roughly)))
        * UNIFORM_VARIANCE
    )
    given = (each.astype(np.float32) for each in (member_counts, rest, place, size, floor))
    ratio, outlier_share, gains = _fit_normal_curves(*given)
    # At half their share, outliers that are really the background's die out, and a true tail stays.
    tail, size = (outlier_share / 2).clip(max=_TAIL), size[:, 0]
    tables = np.log((1 - tail) * ratio + tail)
    # An extreme value bars a row, so that no rule has to cover it, unless most members have one.
    tables[:, WILD] = np.where(member_counts[:, WILD] < 0.5, BARRED, tables[:, WILD])
    cost = np.maximum(column_cost(size, members.shape[1]), -math.log(settings.column_significance))
    if (at := bins.is_category[dims]).any():
        tables[at], gains[at], shares_cost = _of_levels(member_counts[at], rest[at], size[at])
        cost[at], outlier_share[at] = cost[at] + shares_cost, 0
    keep = (gains >= _LEAST_GAIN) & (gains * size > cost) & (outlier_share[:, 0] <= most_outliers)
    if settings.width is not None:
        keep &= bins.bulk(member_counts, dims)[1] <= settings.width[dims]
    return Columns(owners[keep], dims[keep], tables[keep], gains[keep])


def boxes_of(columns: Columns, offsets: Floats) -> dict[int, Component]:
    """Return a box for each set of rows that has at least two narrow columns.

    A single column is already described by its own histogram.
    """
    ends = columns.owners.searchsorted(np.arange(len(offsets) + 1))
    return {
        i: Component(columns.dims[a:b], columns.tables[a:b], float(offsets[i]))
        for i, (a, b) in enumerate(pairwise(ends))
        if b - a > 1
    }


def _of_levels(shares: Floats, rest: Floats, size: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the lookup tables, gains and extra parameter costs of categorical columns."""
    tail = (1 / (size[:, None] + 1)).clip(min=_TAIL / 2)
    tables = np.log((1 - tail) * shares / rest.clip(min=TINY) + tail)
    n_shares = (np.count_nonzero(shares, axis=1) - 2).clip(min=0)
    return tables, _sums(shares * tables)[:, 0], n_shares * np.log(size + 1) / 2


def _fit_normal_curves(
    shares: Floats, rest: Floats, place: Floats, size: Floats, floor: Floats
) -> tuple[Floats, Floats, Floats]:
    """Fit a normal curve with outliers to each histogram of ``shares``, by EM.

    Returns its ratio to the background ``rest``, the share of outliers, and the gain of a row.
    """

    def ratio(depth: Floats) -> Floats:
        curve = np.exp(-np.minimum(depth, 40))  # Less would be subnormal.
        return curve / _sums(curve * rest)

    quartiles = quantile_bins(shares, 0.25, 1 / 2, 0.75)[..., None]
    low, centre, high = (np.take_along_axis(place, at, 1) for at in quartiles)
    variance = ((high - low) / 1.35) ** 2 + 4 * floor  # A normal's quartiles are 1.35 apart.
    squares, outlier_share = np.square(place - centre), np.full_like(low, 2 * _TAIL)
    for _ in range(_STEPS):
        core = (1 - outlier_share) * ratio(squares / (2 * variance))
        core *= shares / (core + outlier_share)
        share = _sums(core).clip(TINY, 1)
        squares = np.square(place - _sums(core * place) / share)
        variance = _sums(core * squares) / share * (1 + 3 / size) + floor
        outlier_share = np.maximum(1 - share, _MOST_OUTLIERS / size).clip(max=0.99)
    last = ratio(squares / (2 * variance))
    gains = _sums(shares * np.log((1 - outlier_share) * last + outlier_share))
    return last, outlier_share, gains[:, 0]


def _sums(by_bin: Floats) -> Floats:
    return by_bin.sum(axis=1, keepdims=True)


def _worth_fitting(
    members: Ints, everyone: Floats | Ints, weight: float, most: int
) -> tuple[Ints, ...]:
    """Return the (set, column) pairs that may gain enough, screened by collision entropy."""
    member_counts = members[..., :N_BINS].astype(np.float32) @ _COARSE
    rest = (everyone[:, :N_BINS] @ _COARSE - weight * member_counts).clip(min=0)
    size, n_rest = member_counts.sum(axis=2), rest.sum(axis=2)
    meetings = (
        member_counts
        * (member_counts - 1)
        / (rest + member_counts / size[..., None].clip(min=1) + TINY)
    ).sum(axis=2)
    enough = 0.9 * math.exp(_LEAST_GAIN) * size * (size - 1)
    promise = np.where(n_rest > 1e-3, meetings * (n_rest + 1) / enough.clip(min=TINY), 0)
    least = np.sort(promise)[:, -1 - most, None] if promise.shape[1] > most else 1
    return np.nonzero(promise > np.maximum(least, 1))
