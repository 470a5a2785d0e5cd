"""Which clusters stand as they are, and which are only the core of a broader class.

Against independent columns, the core of any class in a real table looks like a cluster. Groups
describe such a class better, tails and all.
"""

import math

import numpy as np

from gpusub.backends.types import Bools, Floats, Ints
from gpusub.mixture.bins import N_BINS
from gpusub.mixture.components import NAT, Component
from gpusub.mixture.dependence import mid_ranks, standardised
from gpusub.mixture.sample import Sample
from gpusub.mixture.separation import Separation
from gpusub.tables.sampling import even_ranks

_ROWS = 512
_NEAR = 6 * NAT  # A row that scores this little short of a member is in the cluster's shell.
_NEXT_TO_NONE = 0.02
RARE = 0.05  # of the rows: a coarse division would not give it a group
_SHIFT = 0.25  # nats a row, in all unused columns together


def standing(
    sample: Sample,
    clusters: list[Component],
    labels: Ints,
    rng: np.random.Generator,
    *,
    in_noise: bool,
) -> Bools:
    """``in_noise`` says that the rows of no cluster are many, and their columns independent."""
    counts = sample.histograms_by(labels, len(clusters))[:, :, :N_BINS]
    ranks = standardised(mid_ranks(sample.marginal), sample.marginal)
    alike, stands = _ordinary_elsewhere(counts, ranks, clusters), []
    separation = Separation(sample, rng)
    for k, cluster in enumerate(clusters):
        own, rest = counts[k, cluster.dims], counts[-1, cluster.dims]
        if in_noise and _is_surrounded(own, rest):
            stands.append(True)
            continue
        rows, scores = np.flatnonzero(labels == k), next(sample.scores([cluster]))
        if in_noise and alike[k] and separation.lies_in_noise(cluster, scores):
            stands.append(True)
            continue
        spread = cluster.dims[2 * own.max(axis=1) < len(rows)]  # Ties say nothing of independence.
        some = sample.part(rows[even_ranks(len(rows), _ROWS)])
        is_box = 2 * len(spread) > len(cluster.dims) and _are_independent(
            some.look_up(ranks[spread], spread)
        )
        shell = np.count_nonzero((scores > -_NEAR) & (scores <= 0))
        is_isolated = shell <= _NEXT_TO_NONE * len(rows) and (
            is_box or len(rows) < RARE * sample.n_rows or _is_surrounded(own, rest)
        )
        # It was found among the rows that others had left, and must stand apart among all.
        held = np.flatnonzero(scores > 0)
        stands.append(
            (is_isolated or (is_box and alike[k]))
            and len(rows) > 2
            and separation.is_distinct(cluster.dims, held, scores)
        )
    return np.array(stands, dtype=bool)


def _ordinary_elsewhere(counts: Ints, ranks: Floats, clusters: list[Component]) -> Bools:
    """Whether each cluster has about the background's mean in the columns that it does not use."""
    unused = np.ones(counts.shape[:2], dtype=bool)
    for k, cluster in enumerate(clusters):
        unused[k, cluster.dims] = False
    sizes, sums = counts.sum(axis=2) * unused, np.einsum("kjb,jb->kj", counts, ranks) * unused
    other_sizes, other_sums = sizes.sum(axis=0) - sizes, sums.sum(axis=0) - sums
    known = (sizes > 0) & (other_sizes > 0)
    sizes, other_sizes = sizes.clip(min=1), other_sizes.clip(min=1)
    shift = (sums / sizes - other_sums / other_sizes) ** 2 * known
    chance = (1 / sizes + 1 / other_sizes) * known
    allowed = 2 * _SHIFT + chance.sum(axis=1) + 4 * np.sqrt(2 * (chance**2).sum(axis=1))
    return np.asarray(shift.sum(axis=1) <= allowed)


def _is_surrounded(own: Ints, rest: Ints) -> bool:
    """Whether the rest has rows on both sides of a cluster, in most of its columns."""
    middle = (2 * own.cumsum(axis=1) >= own.sum(axis=1, keepdims=True)).argmax(axis=1)[:, None]
    sides = [
        rest.sum(axis=1, where=side(np.arange(N_BINS), middle)) for side in (np.less, np.greater)
    ]
    return bool(np.mean(np.minimum(*sides) > _NEXT_TO_NONE * rest.sum(axis=1)) > 0.5)


def _are_independent(values: Floats) -> bool:
    """Whether the largest eigenvalue of the correlations is near the Marchenko-Pastur edge."""
    values = values[:, values.std(axis=0) > 1e-9] if len(values) else values[:, :0]
    n, k = values.shape
    if k < 2:
        return False
    scaled = (values - values.mean(axis=0)) / values.std(axis=0)
    return bool(np.linalg.norm(scaled, 2) ** 2 / n <= 1.2 * (1 + math.sqrt(k / n)) ** 2)
