"""The table of nodes that ``tree_`` returns."""

from collections.abc import Callable, Container, Iterator

import numpy as np
import pandas as pd

from gpusub.backends.types import Floats
from gpusub.base.rules import Condition, as_text
from gpusub.mixture.explain.hierarchy import Hierarchy
from gpusub.mixture.explain.rules import roundest
from gpusub.tables.units import Units, from_units


def node_table(
    tree: Hierarchy,
    edges: Floats,
    named: Callable[[Condition], Condition],
    units: Units | None,
    categories: Container[int],
) -> pd.DataFrame:
    """Return a row for each node. The root is node 0, and each split adds its larger part first.

    As in a cluster's rule, a bound moves to the roundest number nearby. It only moves outward, by
    up to three of the bins that ``edges`` gives, so the rule loses none of the node's rows by it.
    """
    sizes, splits = tree.joins.sums(tree.sizes), tree.children[::-1]
    splits = np.take_along_axis(splits, np.argsort(-sizes[splits], axis=1, kind="stable"), axis=1)
    order = np.r_[len(sizes) - 1, splits.ravel()]
    parents = np.r_[-1, np.repeat(np.argsort(order)[len(tree.sizes) :][::-1], 2)]
    n_leaves, totals = tree.joins.sums(np.c_[np.ones_like(tree.clusters), tree.clusters]).T
    clusters = totals // n_leaves
    clusters[n_leaves != np.bincount(tree.clusters)[clusters]] = -1
    clusters[len(sizes) - tree.clusters[-1] :] = -1  # The last joins are those of whole clusters.

    def conditions(node: int) -> Iterator[Condition]:
        for j, lower, upper in zip(*(each[node] for each in tree.ranges), strict=True):
            for relation, end, step in ("≥", lower, -3), ("≤", upper, 2):
                if j not in categories and np.isfinite(end):
                    out = edges[j, :-3].take(edges[j].searchsorted(end) + step, mode="clip")
                    span = np.sort([out, end + (end - out) / 1e6])  # which just includes the end
                    yield Condition(j, "", relation, roundest(*from_units(span, units, j)))
            if j in categories and lower == upper:
                yield Condition(j, "", "in", [lower])

    rules = [as_text(list(map(named, conditions(node)))) or "no short rule" for node in order]
    rules[0] = "all clusters"
    columns = {"parent": parents, "size": sizes[order], "cluster": clusters[order], "rule": rules}
    return pd.DataFrame(columns).rename_axis("node")
