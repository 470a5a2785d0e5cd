"""The description length that a box saves against a Gaussian mixture of the same rows.

Against independent columns, any slice of a correlated table and the core of any class looks like a
box. Gaussian components follow those as well, so a box has to save against them too.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from gpusub.backends.types import Floats, Ints
from gpusub.base.statistics import TINY
from gpusub.mixture.columns.bins import N_BINS, cumulative
from gpusub.mixture.columns.components import Component, column_cost
from gpusub.mixture.columns.dependence import informative_columns
from gpusub.mixture.columns.modes import multimodal_columns
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.gaussians.fit import fit_gaussians
from gpusub.mixture.gaussians.space import as_points, column_gains
from gpusub.mixture.settings import FIRST_ROWS
from gpusub.tables.sampling import even_ranks

_MEMBERS = 256  # give a box's gain to about a tenth of a nat a row
_GAUSSIANS_COST = 0.08  # nats a cell: about the cost of a mean and a variance for each 50 rows
_TIED = 0.8  # of a box's rows in one bin, which leaves too few others to show a spread
_MOST_COLUMNS = 24  # that are compared jointly. More only add to a gain that is clear by then.


class Rival:
    """The Gaussian mixture that candidate boxes are compared with, fitted when first needed."""

    def __init__(self, sample: Sample, significance: float, rng: np.random.Generator) -> None:
        self.sample, self.some = sample, sample.thinned(FIRST_ROWS)
        self.significance, self.rng = significance, rng

    @cached_property
    def dims(self) -> Ints:
        """The columns that the mixture uses."""
        return informative_columns(self.some, self.significance)

    def loses_to(self, box: Component, members: Ints) -> bool:
        """Return whether a box describes its rows more briefly than the mixture does.

        It also saves the cost of some Gaussian components. Rows with several modes in a column are
        no one box.
        """
        if not len(self.dims):
            return True
        chosen = self.sample.part(members[even_ranks(m := len(members), _MEMBERS)])
        # Gaussians fit categories and tied values so poorly that those columns are left out.
        is_tied = chosen.marginal[box.dims].max(axis=1) >= _TIED * chosen.n_rows
        dims = box.dims[~chosen.bins.is_category[box.dims] & ~is_tied]
        if len(dims) < 2 or len(multimodal_columns(chosen, self.significance)):
            return False
        own, count = self._places(chosen, dims), min(_MOST_COLUMNS, self.some.n_rows // 8 + 2)
        own = own[:, narrowest := np.argsort(own.std(axis=0), kind="stable")[:count]]
        gain = math.log(m / self.sample.n_rows) - (np.log(own.var(axis=0) + TINY) + 1).sum() / 2
        gain -= self._log_likelihood(own, dims[narrowest])
        gain += _GAUSSIANS_COST * min(len(box.dims), count)
        free = np.setdiff1d(self.dims, box.dims)
        # Gaussians would gain in the free columns too, less the nat that each gains by chance.
        missed = column_gains(self.some, chosen.marginal[free, :N_BINS], free) - 1 / chosen.n_rows
        gain -= max(missed.sum(), 0)
        cost = len(narrowest) * column_cost(m, self.sample.n_columns) - math.log(self.significance)
        return bool(m * gain > cost)

    @cached_property
    def _memberships(self) -> Floats:
        """The one-hot assignment of rows to components, of which the background is one."""
        points, space = as_points(self.some, self.dims)
        labels = points.assign(fit_gaussians(points, space)[1])[0]
        return np.asarray(labels[:, None] == np.unique(labels), np.float32)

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
        offsets = np.log(sizes / len(holds)) - np.log(np.einsum("kii->ki", roots)).sum(axis=1)
        return float(logsumexp(offsets[:, None] - distances / 2, axis=0).mean())

    def _places(self, rows: Sample, dims: Ints) -> Floats:
        """Return each value as its rank plus its position in the range, jittered within its bin.

        A tied value so has a width, and a box gains nothing by holding one. A missing cell counts
        as the mean.
        """
        below = cumulative(self.some.marginal[dims])
        borders = self.some.bins.borders[dims].clip(-0.25, 1.25) + below / below[:, -1:].clip(min=1)
        start, length = (rows.look_up(x, dims, np.nan) for x in (borders[:, :-1], np.diff(borders)))
        places = start + length * self.rng.random(start.shape, np.float32)
        known = places == places
        return np.where(known, places, np.nansum(places, axis=0) / known.sum(axis=0).clip(min=1))
