"""The tree of a fit: its clusters, the components below them, and the coarser nodes above."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gpusub.backends.portable.points import MOST_AXES
from gpusub.backends.types import Ints
from gpusub.base.rules import MOST_CONDITIONS
from gpusub.mixture.columns.bins import N_BINS, quantile_bins
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.explain.found import Found
from gpusub.mixture.explain.ranges import Ranges, node_ranges
from gpusub.mixture.gaussians.tree import Joins, join
from gpusub.mixture.model import Mixture
from gpusub.mixture.placing import Placed, Placing
from gpusub.tables import Table, expressions
from gpusub.tables.executor import value_of
from gpusub.tables.rows import label_counts

_LIKENESS = 1e-6  # of a lift: nearer medians only order the nodes that share no rows


class Hierarchy(NamedTuple):
    """The cluster tree, whose leaves are sorted by cluster. The fields are part of saved models."""

    children: Ints  # as in Joins
    sizes: Ints  # of the leaves, in rows of the table
    clusters: Ints  # each leaf's
    ranges: Ranges
    leaves: Ints | None  # each row's; None if the leaves are the clusters
    routes: Ints | None = None  # the leaf of each of Placed.sources. Format 3 has none.

    @property
    def joins(self) -> Joins:
        """The tree's merges, without their similarities."""
        return Joins(self.children, np.empty(0))


def hierarchy_of(
    table: Table,
    placed: Placed,
    mixture: Mixture,
    found: list[Found],
    sample: Sample,
    sample_leaves: Ints,
) -> Hierarchy | None:
    """Build the cluster tree by average linkage, or return None if there is no cluster.

    The leaves of each cluster are joined first, so that the labels are one cut of the tree.
    """
    if not found:
        return None
    clusters = placed.placing.numbers[mixture.owners]
    weights = np.bincount(sample_leaves + 1, minlength=len(clusters) + 1)[1:]
    order = np.lexsort((-weights, clusters))
    is_largest = np.diff(clusters[order], prepend=-1) > 0
    kept = order[is_largest | ((clusters >= 0) & (weights > 0))[order]]
    routes = first_leaves(clusters[kept], placed.placing)
    routes[kept], clusters = np.arange(len(kept)), clusters[kept]
    leaves = expressions.renumbered(placed.sources(), routes)
    is_finer = len(kept) > len(found)  # Otherwise the labels say each row's leaf.
    by_row = table.reduce(partial(value_of, leaves), np.concatenate) if is_finer else None
    sizes = label_counts(table, leaves, len(kept))
    count = max(MOST_AXES // len(found), MOST_CONDITIONS)  # of each cluster's columns
    dims = np.unique(np.concatenate([each.box.dims[each.order[:count]] for each in found]))
    counts = sample.only(dims).histograms_by(np.append(routes, -1)[sample_leaves], len(kept))
    (medians,) = quantile_bins(counts[:-1], 1 / 2) / N_BINS
    lifts = _LIKENESS * (1 - cdist(medians, medians, "sqeuclidean") / len(dims))
    if mixture.groups is not None:
        gaussians = kept[is_gaussian := kept >= len(mixture.boxes)] - len(mixture.boxes)
        lifts[np.ix_(is_gaussian, is_gaussian)] += mixture.groups.likeness[
            np.ix_(gaussians, gaussians)
        ]
    joins = join(lifts + (lifts.max() + 1) * (clusters[:, None] == clusters))
    ranges = node_ranges(joins.sums(counts[:-1]), sample.marginal[dims], dims, sample.bins)
    return Hierarchy(joins.children, sizes, clusters, ranges, by_row, routes)


def first_leaves(clusters: Ints, placing: Placing) -> Ints:
    """Return, for each value of ``Placed.sources``, the first and largest leaf of its cluster."""
    wanted = placing.source_clusters
    return np.where(wanted < 0, -1, clusters.searchsorted(wanted))
