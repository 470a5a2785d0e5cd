"""The table of nodes that ``tree_`` returns."""

from collections.abc import Callable, Container, Iterator

import numpy as np
import pandas as pd

from gpusub.base.rules import Condition, as_text
from gpusub.mixture.explain.hierarchy import Hierarchy
from gpusub.tables.units import Units, from_units


def node_table(
    tree: Hierarchy,
    named: Callable[[Condition], Condition],
    units: Units | None,
    categories: Container[int],
) -> pd.DataFrame:
    """Return a row for each node. The root is node 0, and each split adds its larger part first."""
    sizes, splits = tree.joins.sums(tree.sizes), tree.children[::-1]
    splits = np.take_along_axis(splits, np.argsort(-sizes[splits], axis=1, kind="stable"), axis=1)
    order = np.r_[len(sizes) - 1, splits.ravel()]
    parents = np.r_[-1, np.repeat(np.argsort(order)[len(tree.sizes) :][::-1], 2)]
    n_leaves, totals = tree.joins.sums(np.c_[np.ones_like(tree.clusters), tree.clusters]).T
    clusters = totals // n_leaves
    clusters[n_leaves != np.bincount(tree.clusters)[clusters]] = -1
    clusters[len(sizes) - tree.clusters[-1] :] = -1  # The last joins are those of whole clusters.
    dims, *bounds = tree.ranges
    ranges = np.stack([dims, *(from_units(each, units, dims) for each in bounds)], axis=2)
    rules = [
        as_text([named(each) for each in _conditions(own, categories)]) or "no short rule"
        for own in ranges[order].tolist()
    ]
    rules[0] = rules[0] if len(rules) == 1 else "all clusters"
    columns = {"parent": parents, "size": sizes[order], "cluster": clusters[order], "rule": rules}
    return pd.DataFrame(columns).rename_axis("node")


def _conditions(ranges: list[list[float]], categories: Container[int]) -> Iterator[Condition]:
    """Yield the conditions of a node's columns and bounds, shown to three digits or as integers."""
    for j, lower, upper in ranges:
        if lower == upper and j in categories:
            yield Condition(int(j), "", "in", [lower])
        elif lower == upper:
            yield Condition(int(j), "", "=", lower, f"{lower:.12g}")
        else:
            for relation, end in (("≥", lower), ("≤", upper)):
                if np.isfinite(end):
                    shown = f"{end:.3g}" if abs(end) < 100 else np.rint(end)
                    yield Condition(int(j), "", relation, end, shown)
