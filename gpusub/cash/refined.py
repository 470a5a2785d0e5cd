"""The default fit (``refine=True``): search a sample, and then place all rows."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space

from gpusub.backends import Matrix
from gpusub.backends.portable.likeliest import Quadrics
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.base.repeats import counted_once
from gpusub.cash.equations import flat_fields
from gpusub.cash.paper.budget import Budget
from gpusub.cash.proposals import Proposals
from gpusub.mixture.flats.choice import choose
from gpusub.mixture.flats.component import FlatComponent, quadrics
from gpusub.mixture.flats.division import divided, has_few_directions
from gpusub.mixture.flats.model import FlatMixture
from gpusub.mixture.flats.search import Search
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


class Flats(NamedTuple):
    """What a search found."""

    quadrics: Quadrics
    around: Bools  # [i, j]: flat i lies in flat j
    geometry: list[dict[str, Any]]  # fields of each one's record
    distinct: list[bool]
    is_law: list[bool]
    first_rows: list[int]  # in the sample
    ran_out: bool


def sample_size(n_rows: int, min_size: int) -> int:
    """The rows that the search works on."""
    return min(n_rows, max(2048, _ROWS_NEEDED * n_rows // min_size))


def search_sample(
    dims: Ints, arguments: Arguments, budget: Budget, seed: int, kernels: Matrix, sample: Floats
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
    if tolerance is None and has_few_directions(points):
        mixture = FlatMixture(points, kernels, divided(points, settings), settings)
        mixture.cover()
    else:
        mixture = FlatMixture(points, kernels, Search(points, settings, rng).run(), settings)
        choose(mixture)
    flats, labels, around = mixture.flats, mixture.labels, mixture.around
    inside = [np.append(around[:, k], False)[labels] | (labels == k) for k in range(len(flats))]
    return Flats(
        quadrics(flats, mixture.tiers, dims, centre, unit),
        around,
        [
            _geometry(
                flat,
                sample[inside[k] if flat.is_law else labels == k],
                dims,
                unit,
                arguments.tolerance,
            )
            for k, flat in enumerate(flats)
        ],
        [_is_distinct(flat, points, inside[k], ~inside[k]) for k, flat in enumerate(flats)],
        [flat.is_law for flat in flats],
        [int(own.argmax()) for own in inside],
        budget.ran_out,
    )


def _scales(values: Floats, *, common: bool) -> tuple[Floats, Floats]:
    """Each column's middle and spread, from its middle 80% so that no tail has a say."""
    filled = np.where(np.isnan(values).all(axis=0), 0, values)
    low, centre, high = np.nanquantile(filled, [0.1, 0.5, 0.9], axis=0)
    unit = np.where(high > low, (high - low) / 2.56, np.nanstd(filled, axis=0))
    unit = np.where(unit > 0, unit, 1)
    return centre, np.full_like(unit, np.sqrt(np.mean(unit**2))) if common else unit


def _geometry(
    flat: FlatComponent, members: Floats, dims: Ints, unit: Floats, tolerance: float | None
) -> dict[str, Any]:
    k, own = flat.dimension, unit[flat.dims]
    normals = flat.axes[k:] if len(flat.axes) > k else null_space(flat.axes).T
    fields = flat_fields(
        members.astype(np.float64), dims[flat.dims], normals, own, dims, members.dtype
    )
    # The farthest that a row within the radius can lie from the flat, in the table's units.
    across = np.linalg.qr((normals / own).T)[0]
    reach = np.linalg.norm(flat.spreads[k:, None] * normals * own @ across, 2)
    return fields | {"tolerance": tolerance or float(flat.radius * reach)}


def _is_distinct(flat: FlatComponent, points: Floats, own: Bools, others: Bools) -> bool:
    """Whether few other rows lie as near the flat as its own, or up to twice as far."""
    misses = flat.misses(points)
    reach = 2 * np.quantile(misses[own], 0.9).clip(1) if own.any() else 0
    return bool(np.count_nonzero(misses[others] <= reach) < 0.8 * own.sum()) or not others.any()
