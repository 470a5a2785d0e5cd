"""The description length that a box saves against a Gaussian mixture of the same rows.

Against independent columns, any slice of a correlated table and the core of any class looks like a
box. Gaussian components follow those as well, so a box has to save against them too.
"""

import math
from functools import cache, cached_property

import numpy as np
from scipy.special import logsumexp

from gpusub.backends.types import Floats, Ints
from gpusub.base.statistics import TINY
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.components import Component, column_cost
from gpusub.mixture.columns.dependence import dependent_columns
from gpusub.mixture.columns.informative import informative_columns
from gpusub.mixture.columns.modes import multimodal_columns
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.gaussians.fit import fit_gaussians
from gpusub.mixture.gaussians.space import space_of
from gpusub.mixture.settings import ROWS_NEEDED
from gpusub.tables.sampling import even_ranks

_MEMBERS = 256  # give a box's gain to about a tenth of a nat a row
_GAUSSIANS_COST = 0.04  # nats a cell: about the cost of a mean and a variance for each 128 rows
_LOSS_SHARE = 0.25  # of what free columns could gain, since a few rows' estimate of it errs high
# Nats a row over its neighbours, which takes a dozen narrow columns. The Gaussians, which take
# longer than the rest of the search, are then not fitted.
_ISOLATED = 15
_MOST_COLUMNS = 24  # that are compared jointly. More only add to a gain that is clear by then.


class Rival:
    """A Gaussian mixture of up to ``n_rows`` of a sample, fitted when it is first needed."""

    def __init__(
        self, sample: Sample, n_rows: int, significance: float, rng: np.random.Generator
    ) -> None:
        self.sample, self.some = sample, sample.thinned(n_rows)
        self.significance, self.rng = significance, rng

    @cached_property
    def dims(self) -> Ints:
        """The columns that the mixture uses."""
        return informative_columns(self.some, self.significance)

    def loses_to(self, box: Component, members: Ints) -> bool:
        """Return whether a box describes its rows more briefly than the mixture does.

        It saves the cost of some Gaussian components, and pays for the structure that it ignores in
        its free columns. Where its rows have independent columns, as a box supposes, it saves more.
        Rows with several modes in a column are no one box.
        """
        if (m := len(members)) < 2:
            return False
        chosen = self.sample.part(members[even_ranks(m, _MEMBERS)])
        # The test is lax, since few rows would hide their dependence from a strict one.
        is_plain = cache(lambda: m >= 2 * ROWS_NEEDED and not len(dependent_columns(chosen, 1)))
        # Gaussians describe categories and tied values too poorly for a win there to say much.
        is_tied = 2 * chosen.marginal[box.dims].max(axis=1) > chosen.n_rows
        dims = box.dims[
            ~chosen.bins.is_category[box.dims] & (~is_tied | (is_tied.any() and is_plain()))
        ]
        if not len(dims) or len(multimodal_columns(chosen, self.significance)):
            return not len(self.dims)
        own, count = self._places(chosen, dims), min(_MOST_COLUMNS, self.some.n_rows // 8 + 2)
        own = own[:, narrowest := np.argsort(own.std(axis=0), kind="stable")[:count]]
        dims, scores = dims[narrowest], next(self.sample.scores([box]))
        gain = math.log(m / self.sample.n_rows) - (np.log(own.var(axis=0) + TINY) + 1).sum() / 2
        nearby = self._with_neighbours(own, dims, scores)
        is_isolated = m >= 2 * ROWS_NEEDED and gain - nearby > _ISOLATED
        is_isolated = is_isolated and not len(
            dependent_columns(chosen.only(np.sort(dims)), self.significance)
        )
        if is_isolated or not len(self.dims):
            return True
        gain -= max(self._log_likelihood(own, dims), nearby)
        is_free = ~np.isin(self.dims, box.dims)
        is_other = scores[even_ranks(len(scores), self.some.n_rows)] <= 0
        if is_free.any() and is_other.sum() > 1:
            own, others = self._places(chosen, self.dims[is_free]), self._values[is_other]
            gain -= _free_column_loss(own, others[:, is_free]) * _LOSS_SHARE
        gain += (1 + 2 * is_plain()) * _GAUSSIANS_COST * min(len(box.dims), count)
        cost = len(dims) * column_cost(m, self.sample.n_columns) - math.log(self.significance)
        return bool(m * gain > cost)

    @cached_property
    def _memberships(self) -> Floats:
        """Rows by components, of which the uniform background is one."""
        space = space_of(self.some, self.dims)
        points = self.some.on_device.points(space.coordinates)
        labels = points.assign(fit_gaussians(points, space)[1])[0]
        return np.asarray(labels[:, None] == np.unique(labels), np.float32)

    @cached_property
    def _values(self) -> Floats:
        return self._places(self.some, self.dims).astype(np.float32)

    def _log_likelihood(self, places: Floats, dims: Ints) -> float:
        """Return some rows' mean log density under the mixture's marginal on some columns."""
        holds, values, d = self._memberships, self._places(self.some, dims), len(dims)
        sizes = holds.sum(axis=0)
        means = holds.T @ values / sizes[:, None]
        residuals = values - holds @ means
        scatters = np.array([own.T @ own for own in (residuals[held > 0] for held in holds.T)])
        pooled = scatters.sum(axis=0) / len(holds) + TINY * np.eye(d)
        roots = np.linalg.cholesky((scatters + d * pooled) / (sizes + d)[:, None, None])
        distances = np.square(np.linalg.solve(roots, (places - means[:, None]).mT)).sum(axis=1)
        # A fit overrates the rows that it has seen, by half a nat for each of its parameters.
        bias = (d / sizes + d * (d + 1) / 2 / (sizes + d)) / 2 * len(holds) / self.sample.n_rows
        offsets = np.log(sizes / len(holds)) - np.log(np.einsum("kii->ki", roots)).sum(axis=1)
        return float(logsumexp((offsets - bias)[:, None] - distances / 2, axis=0).mean())

    def _with_neighbours(self, places: Floats, dims: Ints, scores: Ints) -> float:
        """Return a box's rows' mean log density under one Gaussian of them and twice as many more.

        That beats a slice where the mixture is too coarse to. The others are those that score best.
        """
        count = min(3 * int(np.count_nonzero(scores > 0)) + 2, len(scores))
        rows = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
        near = self._places(self.sample.part(rows[even_ranks(len(rows), _MEMBERS)]), dims)
        squares = np.square(places - near.mean(axis=0)).mean(axis=0) / (
            variances := near.var(axis=0) + TINY
        )
        return float(math.log(count / len(scores)) - (np.log(variances) + squares).sum() / 2)

    def _places(self, rows: Sample, dims: Ints) -> Floats:
        """Return cells as their rank plus their place in the range, spread evenly over their bins.

        A tied value so has a width, and a box gains nothing by holding one. A missing cell counts
        as the mean.
        """
        below = np.pad(self.some.marginal[dims, :N_BINS], [(0, 0), (1, 0)]).cumsum(axis=1)
        borders = self.some.bins.borders[dims].clip(-0.25, 1.25) + below / below[:, -1:].clip(min=1)
        start, length = (rows.look_up(x, dims, np.nan) for x in (borders[:, :-1], np.diff(borders)))
        places = start + length * self.rng.random(start.shape, np.float32)
        known = places == places
        return np.where(known, places, np.nansum(places, axis=0) / known.sum(axis=0).clip(min=1))


def _free_column_loss(members: Floats, others: Floats) -> float:
    """Return the nats a row that a box gives up by leaving some columns to the background.

    Gaussians would gain where its members are narrower than the other rows, or more correlated.
    """
    ratios = (others.std(axis=0) + TINY) / (members.std(axis=0) + TINY)
    shifts = np.square(members.mean(axis=0) - others.mean(axis=0)) / (others.var(axis=0) + TINY)
    # The last term is what chance gives a column, as a log spread errs by 1 / sqrt(2 n).
    narrowing = (np.log(ratios) + shifts / 2) * (ratios > 1) - 0.25 / math.sqrt(len(members))
    return float(max(narrowing.sum(), 0) + max(_information(members) - _information(others), 0))


def _information(values: Floats) -> float:
    """Estimate the mutual information of some columns from their halved correlations."""
    values = values[:, :_MOST_COLUMNS]
    (n, d), scaled = values.shape, (values - values.mean(axis=0)) / (values.std(axis=0) + TINY)
    by_chance = d * d / n / 16
    return float(-np.linalg.slogdet((scaled.T @ scaled / n + np.eye(d)) / 2)[1] / 2 - by_chance)
