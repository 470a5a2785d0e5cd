"""The default fit (``refine=True``) of a table that is no scan."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Floats, Ints
from gpusub.base.repeats import counted_once
from gpusub.cash.describing import Scaled, described
from gpusub.cash.paper.budget import Budget
from gpusub.cash.placing import Flats, Placing
from gpusub.cash.proposals import Proposals
from gpusub.mixture.flats.component import quadrics
from gpusub.mixture.flats.fit import fit_flats, law_flats
from gpusub.mixture.flats.laws import Law, completed, find_laws
from gpusub.mixture.flats.settings import Settings

_ROWS_NEEDED = 50


class Arguments(NamedTuple):
    """The estimator's arguments."""

    min_size: int
    share: float  # of the table's rows, that is
    single_columns: bool
    tolerance: float | None
    max_splits: int | None
    n_clusters: int | None
    connected: bool
    target: int | None


def sample_size(n_rows: int, min_size: int, least: int = 2048) -> int:
    """The rows that the search works on."""
    return min(n_rows, max(least, _ROWS_NEEDED * n_rows // min_size))


def sample_laws(
    dims: Ints, least: int, seed: int, kernels: Matrix, sample: Floats, rough: Sequence[Law] = ()
) -> list[Law]:
    """The exact laws, or some ``rough`` ones completed; as a job for ``Table.run``."""
    values = sample[counted_once(sample[:, dims])][:, dims].astype(np.float64)
    precision, rng = float(np.finfo(sample.dtype).eps), np.random.default_rng(seed)
    if rough:
        laws = [
            completed(a._replace(dims=dims.searchsorted(a.dims)), values, precision) for a in rough
        ]
    else:
        laws = find_laws(values, precision, least, rng)
    return [law._replace(dims=dims[law.dims]) for law in laws]


def search_sample(
    dims: Ints,
    arguments: Arguments,
    laws: list[Law],
    budget: Budget,
    seed: int,
    kernels: Matrix,
    sample: Floats,
) -> Flats:
    """The whole search, as a job for ``Table.run``."""
    budget, rng, values = budget.copy(), np.random.default_rng(seed), sample[:, dims]
    least = arguments.share * len(values)
    least -= 3 * math.sqrt(least * max(1 - least / arguments.min_size, 0))  # sampling error
    precision, n_drawn = np.finfo(values.dtype).eps, len(values)
    sample = sample[counted_once(values)]
    values = sample[:, dims].astype(np.float64)
    centre, unit = _scales(values, common=arguments.tolerance is not None)
    points = (values - centre) / unit
    high = np.nan_to_num(np.nanquantile(np.abs(values), 0.99, axis=0, method="higher")) / unit
    rounding = float(np.linalg.norm(high + 1)) * max(float(precision), 1e-13)
    tolerance = arguments.tolerance and arguments.tolerance / float(unit[0])
    proposals = Proposals(kernels, budget, arguments.max_splits, tolerance, rounding)
    least = max(
        math.ceil(least * (1 if len(values) == n_drawn else 0.8 * len(values) / n_drawn)),
        min(arguments.min_size, 10),
    )
    settings = Settings(
        proposals, least, rounding, tolerance, arguments.n_clusters, arguments.single_columns
    )
    laws = [law._replace(dims=dims.searchsorted(law.dims)) for law in laws]
    nested = fit_flats(
        points, law_flats(laws, values, points, unit, tolerance), settings, kernels, rng
    )
    flats = quadrics(nested.flats, nested.tiers, dims, centre, unit)
    scaled = Scaled(sample, dims, points, unit, kernels.like(sample).likeliest_flat(flats))
    found, patches = described(scaled, nested, arguments.tolerance, arguments.connected * least)
    numbers = [each.flat for each in found]
    around = nested.around[np.ix_(numbers, numbers)]
    return Flats(
        Placing(flats, np.arange(len(found)), patches or None), found, around, budget.ran_out
    )


def _scales(values: Floats, *, common: bool) -> tuple[Floats, Floats]:
    """Each column's middle and spread, from its middle 80% so that no tail has a say."""
    filled = np.where(np.isnan(values).all(axis=0), 0, values)
    low, centre, high = np.nanquantile(filled, [0.1, 0.5, 0.9], axis=0)
    unit = np.where(high > low, (high - low) / 2.56, np.nanstd(filled, axis=0))
    unit = np.where(unit > 0, unit, 1)
    return centre, np.full_like(unit, np.sqrt(np.mean(unit**2))) if common else unit
