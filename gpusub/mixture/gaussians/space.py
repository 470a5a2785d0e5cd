"""The coordinates in which the Gaussians are fitted, which do not depend on any column's unit."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import rel_entr
from sklearn.utils.extmath import randomized_svd

from gpusub.backends.portable.codes import MISSING, N_CODES
from gpusub.backends.portable.points import (
    AXIS_UNIT,
    LARGEST,
    MOST_AXES,
    UNKNOWN,
    Coordinates,
    Points,
)
from gpusub.backends.types import Floats, Ints
from gpusub.mixture.columns.bins import N_BINS, UNIFORM_VARIANCE, WILD, mid_ranks, standardised
from gpusub.mixture.columns.sample import Sample

FEWEST_ROWS = 8  # of a component, where the table has 20 times as many
# Blending in the rank shortens a long tail. More weight would close the gaps between clusters.
_RANK_WEIGHT = 0.25
# A component is not rewarded for being narrow, as on rounded values. Its variance grows by a share
# of the column's, or of a typical component's if that is less, as it is where clusters lie far
# apart.
_OF_COLUMN, _OF_COMPONENT = 0.015, 0.3
_PRINCIPAL_AXES, _ROWS_AN_AXIS = 40, 8  # for more than MOST_AXES columns
_AXES_ROWS = 2048  # 50 for each axis
STEPS_A_DEVIATION = 16  # of a value that is projected, so that a byte holds eight each way


class Space(NamedTuple):
    """The Gaussians' integer coordinates, each ``steps`` times a value of about unit variance."""

    coordinates: Coordinates
    steps: Floats
    cell_variances: Floats  # of the space that a value stands for
    log_volume: float  # that uniform noise fills
    # Categories by levels: their shares of all rows. The last level stands for a missing cell.
    shares: Floats = np.empty((0, 1))

    @property
    def n_shares(self) -> int:
        """The number of free parameters that the categorical columns add to a component."""
        return int(np.count_nonzero(self.shares) - self.shares.any(axis=1).sum())

    def floor(self, usual: Floats) -> Floats:
        """Return the diagonal regulariser added to every covariance, given a typical covariance."""
        return np.diag(
            self.cell_variances + (_OF_COMPONENT * usual.diagonal()).clip(max=_OF_COLUMN)
        )


def as_points(sample: Sample, dims: Ints) -> tuple[Points, Space]:
    """Return a sample's rows as points: an axis for each number, and then each category's level."""
    # Rounding depends on the order of the axes, so their histograms set it and not the table.
    dims = dims[
        np.argsort(np.square(sample.marginal[dims], dtype=float).sum(axis=1), kind="stable")
    ]
    is_category = sample.bins.is_category[dims]
    space, categories = _of_numbers(sample, dims[~is_category]), dims[is_category]
    if len(categories):
        last = sample.bins.n_levels[categories].max()
        levels = np.full((len(categories), N_CODES), last, np.int8)
        counts = np.zeros((len(categories), last + 1))
        for i, j in enumerate(categories):
            at = sample.bins.of_levels(j)
            levels[i, at], counts[i, : len(at)] = np.arange(len(at)), sample.marginal[j, at]
        numbers, values, axes = space.coordinates
        if axes is not None:
            axes = block_diag(axes, AXIS_UNIT * np.eye(len(categories))).astype(np.int32)
        both = Coordinates(np.r_[numbers, categories].astype(np.int32), np.r_[values, levels], axes)
        space = space._replace(
            coordinates=both, shares=counts / counts.sum(axis=1)[:, None].clip(1)
        )
    return sample.on_device.points(space.coordinates), space


def _of_numbers(sample: Sample, dims: Ints) -> Space:
    """Return the space of some numeric columns, each a blend of rank and position in the range.

    More than MOST_AXES columns are projected on their principal axes.
    """
    counts, by_bin = sample.marginal[dims], blended(sample, dims)
    if len(dims) > MOST_AXES:
        return _projected(sample, dims, by_bin)
    low, span = by_bin.min(axis=1, keepdims=True), np.ptp(by_bin, axis=1, keepdims=True)
    steps = (2 * LARGEST / np.maximum(span, 1)).round(2)  # so that no last bit decides a tie
    coordinates = _coordinates(sample, dims, (by_bin - low) * steps - LARGEST, UNKNOWN)
    coordinates.values[:, WILD] = np.where(
        counts[:, WILD] >= FEWEST_ROWS, coordinates.values[:, WILD], UNKNOWN
    )
    cells = np.array(list(map(_cell_variance, by_bin, counts))) + steps[:, 0] ** -2
    # The cube that holds all points is widened, as the floor widens a component.
    sides = 2 * LARGEST / steps[:, 0] + np.sqrt((cells + _OF_COLUMN) / UNIFORM_VARIANCE)
    return Space(coordinates, steps[:, 0], cells, np.log(sides).sum())


def blended(sample: Sample, dims: Ints) -> Floats:
    """Return a standardised blend of rank and position in the range, by column and bin."""
    counts = sample.marginal[dims]
    blend = _RANK_WEIGHT * mid_ranks(counts) + (1 - _RANK_WEIGHT) * sample.bins.places[dims]
    values = standardised(blend, counts)
    # The long tail goes to the right, since ties in rounding would let a column's sign matter.
    return np.where((values**3 * counts[:, :N_BINS]).sum(axis=1)[:, None] < 0, -values, values)


def column_gains(sample: Sample, counts: Ints, dims: Ints) -> Floats:
    """Return the log-likelihood a row that a group gains in each column over the whole sample.

    The gain comes from the group's own mean and variance, or its own shares of the levels.
    """
    sizes, everyone = counts.sum(axis=1).clip(min=1), sample.marginal[dims, :N_BINS]
    shares, values = counts / sizes[:, None], blended(sample, dims)
    means, squares = (shares * values).sum(axis=1), (shares * values**2).sum(axis=1)
    variances = (squares - means**2 + 1e-3).clip(max=1)
    of_numbers = counts.any(axis=1) * (means**2 + variances - 1 - np.log(variances)) / 2
    of_levels = rel_entr(shares, everyone / everyone.sum(axis=1, keepdims=True).clip(min=1))
    by_chance = (np.count_nonzero(everyone, axis=1) - 1) / 2 / sizes
    return np.where(sample.bins.is_category[dims], of_levels.sum(axis=1) - by_chance, of_numbers)


def _projected(sample: Sample, dims: Ints, by_bin: Floats) -> Space:
    """Return the space of the columns' principal axes.

    The axes are not whitened, so that the weak ones count for little.
    """
    coordinates = _coordinates(sample, dims, STEPS_A_DEVIATION * by_bin, 0)
    values = sample.thinned(_AXES_ROWS).look_up(coordinates.values[:, :N_BINS].astype(float), dims)
    axes = principal_axes(values, min(max(len(values) // _ROWS_AN_AXIS, 1), _PRINCIPAL_AXES))
    points = values @ axes
    spread = max(float(np.sqrt(np.square(points).mean())), 1.0)
    scale = LARGEST / np.abs(points).max(axis=0).clip(min=spread)
    weights = np.ascontiguousarray(np.rint(AXIS_UNIT * axes * scale).T, np.int32)
    # Uniform noise is normal along the axes. Its entropy gives its volume, where it is the wider.
    noise = UNIFORM_VARIANCE * np.ptp(STEPS_A_DEVIATION * by_bin, axis=1) ** 2 @ axes**2
    sides = np.where(
        noise > points.var(axis=0), np.sqrt(math.tau * math.e * noise), 2 * LARGEST / scale
    )
    steps = scale * spread
    return Space(coordinates._replace(axes=weights), steps, steps**-2, np.log(sides / spread).sum())


def principal_axes(values: Floats, count: int) -> Floats:
    """Return up to ``count`` principal axes of centred rows, as unit columns."""
    # Its random start mixes the rows and not the columns, whose order and signs then do not matter.
    return randomized_svd(values.T, count, transpose=False, random_state=0)[0]


def _coordinates(sample: Sample, dims: Ints, by_bin: Floats, missing: int) -> Coordinates:
    values = np.zeros((len(dims), N_CODES), np.int8)
    values[:, :N_BINS], values[:, MISSING] = np.rint(by_bin).clip(-LARGEST, LARGEST), missing
    return Coordinates(dims.astype(np.int32), values, None)


def _cell_variance(by_bin: Floats, counts: Ints) -> float:
    """Return the variance added by spreading each value uniformly up to its neighbours.

    With that much added, no gap separates a 0 from a 1.
    """
    used = np.flatnonzero(counts[:N_BINS])
    if len(used) < 2:
        return 0.0
    widths = np.gradient(by_bin[used])
    return float(np.average(widths**2, weights=counts[used])) * UNIFORM_VARIANCE
