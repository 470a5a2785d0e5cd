"""The columns in which a set of rows is narrow, and its lookup tables there.

In such a column the members follow the background times a bell, but for a share of *strays* that
follow the background alone. The bell is drawn over the mean of a bin's rank in the background and
its place in the range, which absorbs skew, zeros and whole numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import N_CODES
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.mixture.bins import N_BINS, WILD, Bins, is_level
from gpusub.mixture.components import BARRED, column_price
from gpusub.mixture.settings import Settings

_LEAST_GAIN = 0.5  # nats a row: what a normal curve gains if it is 0.4 times as wide as the column
_STEPS = 3
_FLAT_TOP = math.gamma(1 / 6) / math.gamma(3 / 6)  # the variance of exp(-x^6), inverted
_MOST_STRAYS = 0.2
_TAIL = 0.05  # the most weight that a table gives to strays
# Sums each eight bins, and leaves out missing cells.
_COARSE = (
    (np.arange(N_CODES)[:, None] // 8 == np.arange(16)) & (np.arange(N_CODES)[:, None] < N_BINS)
).astype(np.float32)


class Columns(NamedTuple):
    """Pairs of a set and a column, in order."""

    owners: Ints
    dims: Ints
    tables: Floats
    gains: Floats  # nats a row

    def only(self, keep: Bools) -> "Columns":
        """Some of the pairs."""
        return Columns(self.owners[keep], self.dims[keep], self.tables[keep], self.gains[keep])


def narrow_columns(
    members: Ints,
    everyone: Floats | Ints,
    bins: Bins,
    settings: Settings,
    *,
    weights: Floats | None = None,
    roughly: bool = False,
    least_spread: float = 0.0,
) -> Columns:
    """From histograms of sets by columns by bins.

    A set's background is ``everyone`` without its own rows, which count ``weights`` times in that.
    ``roughly`` is for sets that are still part of a cluster, or half of which are other rows.
    """
    weights = np.ones(members.shape[:2]) if weights is None else weights
    owners, dims = _worth_fitting(members, everyone, weights)
    own = members[owners, dims, :N_BINS].astype(np.float32)
    rest = (everyone[dims, :N_BINS] - weights[owners, dims, None] * own).clip(min=0)
    size, level, n_rest = _sums(own), bins.level[dims], _sums(rest)
    own /= size
    # One more row, spread like the members, keeps a column with no other rows there in bounds.
    rest = (np.where(is_level(rest, level)[:, None], level * n_rest, rest) + own) / (n_rest + 1)
    place = (rest.cumsum(axis=1) - rest / 2 + bins.places[dims]) / 2
    most_strays = 0.5 if roughly else _MOST_STRAYS
    bell = _Bell(own, rest.astype(np.float32), place.astype(np.float32), size)
    # A value stands for the space up to its neighbours, so a bell reaches the next whole number.
    blur = (least_spread**2 + _sums(own * np.square(rest + level)) / 48).astype(np.float32)
    ratio, strays, gains = bell.fitted(blur, most_strays / 4, may_be_flat=not roughly)
    # At half their share, strays that are really the background's die out, and a true tail stays.
    tail, size = (strays / 2).clip(max=_TAIL), size[:, 0]
    tables = np.log((1 - tail) * ratio + tail)
    # A wild cell is turned away, so that no rule has to stretch to it; unless most are wild.
    tables[:, WILD] = np.where(own[:, WILD] < 0.5, BARRED, tables[:, WILD])
    price = np.maximum(column_price(size, members.shape[1]), -math.log(settings.column_level))
    keep = (gains >= _LEAST_GAIN) & (gains * size > price) & (strays[:, 0] <= most_strays)
    if settings.width is not None:
        keep &= bins.bulk(own, dims)[1] <= settings.width[dims]
    return Columns(owners, dims, tables, gains).only(keep)


class _Bell(NamedTuple):
    """Pairs by bins: the members' shares, the background's, and where each bin lies."""

    own: Floats
    rest: Floats
    place: Floats
    size: Floats

    def fitted(
        self, blur: Floats, first_strays: float, *, may_be_flat: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Its ratio to the background, the share of strays, and the gain of a row. By EM."""
        own, place, below = self.own, self.place, self.own.cumsum(axis=1)
        quartiles = ((below >= q).argmax(axis=1)[:, None] for q in (0.25, 0.5, 0.75))
        low, centre, high = (np.take_along_axis(place, at, 1) for at in quartiles)
        variance, strays = ((high - low) / 1.35) ** 2 + 4 * blur, np.full_like(low, first_strays)
        squares = np.square(place - centre)
        for _ in range(_STEPS):
            core = (1 - strays) * self._ratio(squares / (2 * variance))
            core *= own / (core + strays)
            share = _sums(core).clip(1e-9, 1)
            squares = np.square(place - _sums(core * place) / share)
            variance = _sums(core * squares) / share * (1 + 3 / self.size) + blur
            strays = np.maximum(1 - share, 0.2 / self.size).clip(max=0.99)
        ratio = self._ratio(squares / (2 * variance))
        gains = _sums(own * np.log((1 - strays) * ratio + strays))
        if may_be_flat:  # as in a cluster that ends sharply; but the middle of any cluster is too
            squares /= _FLAT_TOP * variance
            flat = self._ratio(squares * squares * squares)
            other = _sums(own * np.log((1 - strays) * flat + strays))
            ratio, gains = np.where(other > gains, flat, ratio), np.maximum(gains, other)
        return ratio, strays, gains[:, 0]

    def _ratio(self, depth: Floats) -> Floats:
        curve = np.exp(-np.minimum(depth, 40))
        return np.asarray(curve / _sums(curve * self.rest))


def _sums(by_bin: Floats) -> Floats:
    return np.asarray(by_bin.sum(axis=1, keepdims=True))


def _worth_fitting(members: Ints, everyone: Floats | Ints, weights: Floats) -> tuple[Ints, Ints]:
    """The pairs that may gain enough. The log of how much more often two members meet bounds it."""
    own = (members.reshape(-1, N_CODES).astype(np.float32) @ _COARSE).reshape(*weights.shape, 16)
    rest = (everyone @ _COARSE - weights[..., None] * own).clip(min=0)
    size, n_rest = own.sum(axis=2), rest.sum(axis=2)
    meetings = (own * (own - 1) / (rest + own / size[..., None].clip(min=1) + 1e-9)).sum(axis=2)
    enough = 0.9 * math.exp(_LEAST_GAIN) * size * (size - 1)
    owners, dims = np.nonzero((meetings * (n_rest + 1) > enough) & (n_rest > 1e-3))
    return owners, dims
