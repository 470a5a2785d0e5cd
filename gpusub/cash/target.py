"""CASH's fit with a ``target``: a mixture of regressions of that column, returned as flats."""

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Floats, Ints
from gpusub.cash.arguments import Arguments
from gpusub.cash.equations import flat_fields
from gpusub.cash.placing import Flats, Found, Placing, join_quadrics
from gpusub.cash.regressions import fit_regressions

_MOST_COLUMNS = 64  # The time grows as their fourth power, since they are dropped one by one.
_ANY_MISS = 1e100  # Without a tolerance, each row belongs to some regression.


def search_regressions(
    dims: Ints, target: int, arguments: Arguments, seed: int, kernels: Matrix, sample: Floats
) -> Flats:
    """Fit the regressions of a sample's complete rows, as a job for ``Table.run``."""
    if len(dims) > _MOST_COLUMNS:
        raise ValueError(
            f"X has {len(dims)} columns, and regressions take up to {_MOST_COLUMNS}. Choose the "
            "target and its likely predictors."
        )
    sample, at = sample[~np.isnan(sample[:, dims]).any(axis=1)], int(dims.searchsorted(target))
    values, k, fit = sample[:, dims].astype(np.float64), arguments.n_clusters, None
    if len(values) > 2 * len(dims):
        centre, unit = values.mean(axis=0), np.where(np.ptp(values, axis=0), values.std(axis=0), 1)
        X = (values - centre) / unit
        y, X[:, at] = X[:, at].copy(), 1
        least = 1 if k else max(int(arguments.share * len(y)), 2 * len(dims))
        fit = fit_regressions(X, y, at, k, least, np.random.default_rng(seed))
    if fit is None:
        raise ValueError(
            f"X has {len(values)} complete rows in {len(dims)} columns, too few for these "
            "regressions. Use fewer columns, fill the gaps, or lower n_clusters or min_size."
        )
    found, parts, labels = list[Found](), [], fit.weights.argmax(axis=0)
    for number, (slopes, errors, deviation, weights) in enumerate(zip(*fit[:4], strict=True)):
        normal = np.where(dims == target, 1, -slopes)
        origin = weights @ values / weights.sum()  # A weighted regression passes through it.
        used, members = normal != 0, sample[labels == number].astype(np.float64)
        direction = normal[None, used] / np.linalg.norm(normal)
        fields = flat_fields(members, dims[used], direction, unit[used], dims, sample.dtype)
        equation, miss = (normal / unit)[used], float(deviation * unit[at])
        fields["coefficients"][0, dims[used]] = equation = equation / equation[0]
        fields["origin"][dims] = origin
        fields |= {
            "dims": dims[used],
            "constants": np.array([equation @ origin[used]]),
            "tolerance": arguments.tolerance or miss,
            "_regression": (target, np.where(dims == target, miss, errors * unit[at] / unit)[used]),
        }
        found.append(Found(fields, number))
        limit = ((arguments.tolerance or _ANY_MISS) / miss) ** 2
        scalars = np.array([[0, limit, _ANY_MISS, np.log(weights.sum() / deviation), 0]])
        frames = np.c_[origin, 1 / unit][used]
        parts.append((dims[used], frames, np.array([[deviation**-2, 0]]), normal[used], scalars))
    return Flats(Placing(join_quadrics(parts), np.arange(len(found))), found)
