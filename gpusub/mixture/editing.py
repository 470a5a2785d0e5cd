"""Regrouping a tree's leaves into other clusters, and describing the clusters that changed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.explain.found import Found
from gpusub.mixture.explain.hierarchy import Hierarchy
from gpusub.mixture.explain.ranges import node_ranges
from gpusub.mixture.explain.rules import Rule, find_rules
from gpusub.mixture.gaussians.space import column_gains
from gpusub.mixture.gaussians.tree import join
from gpusub.mixture.placing import Placed
from gpusub.tables import Rows, Table
from gpusub.tables.expressions import any_of, labelled, renumbered
from gpusub.tables.packed import are_among
from gpusub.tables.positions import gather
from gpusub.tables.rows import hulls
from gpusub.tables.units import Units

_COLUMNS = 12  # that a changed cluster names, and from which its rule is chosen


def regroup_leaves(tree: Hierarchy, clusters: Ints, leaves: Ints, sample: Sample) -> Hierarchy:
    """Return the tree rebuilt for new ``clusters`` of its leaves. ``leaves`` has each row's leaf.

    Within those clusters, and between them, leaves are joined in their old order.
    """
    order, count = np.argsort(clusters, kind="stable"), len(clusters)
    places, clusters = np.append(np.argsort(order), -1), clusters[order]
    # Two leaves are the more alike, the more cuts leave them together.
    cuts = [*(tree.joins.groups(k + 1)[order] for k in range(count)), *[clusters] * count]
    joins = join(np.asarray(sum(cut[:, None] == cut for cut in cuts), float))
    leaves = places.astype(leaves.dtype)[leaves]
    counts = joins.sums(sample.histograms_by(leaves[sample.positions].astype(int), count)[:-1])
    ranges = node_ranges(counts, sample.marginal, np.arange(sample.n_columns), sample.bins)
    return Hierarchy(
        joins.children, tree.sizes[order], clusters, ranges, leaves, places[tree.routes]
    )


def describe_clusters(
    table: Table, sample: Sample, placed: Placed, owners: Ints, numbers: Ints, units: Units | None
) -> Iterator[tuple[Found, Any, Rule]]:
    """Return the box, rows and rule of each of the clusters ``numbers``.

    ``owners`` has the cluster of each value of ``Placed.sources``.
    """
    labels, sharing = renumbered(placed.sources(), owners), placed.placing.sharing
    boxes = owners[: len(sharing.offsets) if sharing else 0]
    masks = [
        any_of(labelled(labels, k), *map(placed.members, np.flatnonzero(boxes == k).tolist()))
        for k in numbers
    ]
    rows = gather(members := [Rows(table).within(mask) for mask in masks])
    found, dims = [], np.flatnonzero(sample.bins.varies)
    for own, positions in zip(members, rows, strict=True):
        counts = sample.where(are_among(sample.positions, positions)).marginal[dims, :N_BINS]
        gains = column_gains(sample, counts, dims)
        best = dims[np.argsort(-gains, kind="stable")[:_COLUMNS]]
        (box,) = hulls([own], [np.sort(best)])
        found.append(Found(box, len(own), False, False, box.dims.searchsorted(best), np.nan))
    return zip(found, rows, find_rules(table, sample, found, rows, masks, units), strict=True)
