"""The columns in which a set of rows is narrow, and its lookup tables there.

In such a column the members follow the background times a normal curve, but for a share of
*strays* that follow the background alone. The curve is drawn over the mean of a bin's rank in the
background and its place in the range, which absorbs skew, zeros and whole numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from gpusub._types import Floats, Ints
from gpusub.mixture.bins import N_BINS, WILD, Bins, is_level
from gpusub.mixture.components import BARRED, column_price
from gpusub.mixture.settings import Settings

LEAST_GAIN = 0.5  # nats a row: what a normal curve gains if it is 0.4 times as wide as the column
_STEPS = 3
_FLAT_TOP = math.gamma(1 / 6) / math.gamma(3 / 6)
_MOST_STRAYS = 0.2
_TAIL = 0.05  # the most weight that a table gives to strays


class Columns(NamedTuple):
    """Pairs of a set and a column, in order."""

    owners: Ints
    dims: Ints
    tables: Floats
    gains: Floats  # nats a row

    def only(self, keep: np.ndarray) -> "Columns":
        """Some of the pairs."""
        return Columns(*(field[keep] for field in self))


def narrow_columns(
    members: Ints,
    others: Floats,
    bins: Bins,
    settings: Settings,
    *,
    roughly: bool = False,
    least_spread: float = 0.0,
) -> Columns:
    """From histograms of sets by columns by bins: the members', and their background's.

    ``roughly`` is for sets that are still part of a cluster, or half of which are other rows.
    """
    most_strays = 0.5 if roughly else _MOST_STRAYS
    owners, dims = _worth_fitting(members, others)
    own, rest = members[owners, dims, :N_BINS].astype(np.float64), others[owners, dims, :N_BINS]
    size = own.sum(axis=1, keepdims=True)
    own /= size
    level = bins.level(dims)
    rest = np.where(is_level(rest, level)[:, None], level * rest.sum(axis=1, keepdims=True), rest)
    # One more row, spread like the members, keeps a column with no other rows there in bounds.
    rest = (rest + own) / (rest.sum(axis=1, keepdims=True) + 1)
    place = (rest.cumsum(axis=1) - rest / 2 + bins.places[dims]) / 2
    low, centre, high = (
        np.take_along_axis(place, at[:, None], 1) for at in _quartiles(own.cumsum(axis=1), 1)
    )
    blur = least_spread**2 + (0.25 / N_BINS) ** 2
    variance, strays = ((high - low) / 1.35) ** 2 + 4 * blur, np.full_like(size, most_strays / 4)
    for step in range(_STEPS + 1):
        curve = np.exp(np.maximum((place - centre) ** 2 / (-2 * variance), -60))
        ratio = curve / (curve * rest).sum(axis=1, keepdims=True).clip(min=1e-300)
        if step < _STEPS:
            core = own * (1 - strays / ((1 - strays) * ratio + strays))
            share = core.sum(axis=1, keepdims=True).clip(1e-9, 1)
            centre = (core * place).sum(axis=1, keepdims=True) / share
            variance = (core * (place - centre) ** 2).sum(axis=1, keepdims=True) / share
            variance = variance * (1 + 3 / size) + blur
            strays = np.maximum(1 - share, 0.2 / size).clip(max=0.99)
    # A cluster that ends sharply has a flat top; this curve has the same variance.
    squares = (place - centre) ** 2 / (_FLAT_TOP * variance)
    flat = np.exp(-(squares * squares * squares).clip(max=60))
    flat /= (flat * rest).sum(axis=1, keepdims=True)
    fits = [(own * np.log((1 - strays) * each + strays)).sum(axis=1) for each in (ratio, flat)]
    is_flat = (fits[1] > fits[0]) & (not roughly)  # The middle of any cluster is flat.
    ratio, gains = np.where(is_flat[:, None], flat, ratio), np.where(is_flat, *fits[::-1])
    # At half their share, strays that are really the background's die out, and a true tail stays.
    tail, size = (strays / 2).clip(max=_TAIL), size[:, 0]
    tables = np.log((1 - tail) * ratio + tail)
    price = np.maximum(column_price(size, members.shape[1]), -np.log(settings.column_level))
    keep = (gains >= LEAST_GAIN) & (gains * size > price)
    keep &= strays[:, 0] <= most_strays
    if settings.width is not None:
        keep &= bins.bulk(own, dims)[1] <= settings.width[dims]
    return Columns(owners, dims, barring_wild(tables, own), gains).only(keep)


def barring_wild(tables: Floats, shares: Floats) -> Floats:
    """Tables that turn a wild cell away, so that no rule has to stretch to it; unless most are."""
    tables[:, WILD] = np.where(shares[:, WILD] < 0.5, BARRED, tables[:, WILD])
    return tables


def _quartiles(cumulative: np.ndarray, total: np.ndarray | float) -> list[Ints]:
    return [(cumulative >= total * q).argmax(axis=-1) for q in (0.25, 0.5, 0.75)]


def _worth_fitting(members: Ints, others: Floats) -> tuple[Ints, Ints]:
    """The pairs whose middle half is denser than the background; a column must be to gain enough."""
    cumulative = [each[..., :N_BINS].cumsum(axis=2, dtype=np.float32) for each in (members, others)]
    low, _, high = (at[..., None] for at in _quartiles(cumulative[0], cumulative[0][..., -1:]))
    own, rest = (
        (
            np.take_along_axis(c, high, 2)
            - np.take_along_axis(c, low, 2)
            + np.take_along_axis(h, low, 2)
        )[..., 0]
        / c[..., -1].clip(min=1)
        for c, h in zip(cumulative, (members, others), strict=True)
    )
    owners, dims = np.nonzero((own > np.exp(LEAST_GAIN) * rest) & (cumulative[1][..., -1] > 0))
    return owners, dims
