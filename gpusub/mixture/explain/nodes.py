"""The tree as a user reads it."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from gpusub.backends.types import Ints
from gpusub.mixture.explain.hierarchy import Hierarchy
from gpusub.tables.levels import Levels
from gpusub.tables.units import Units, from_units


def node_table(
    tree: Hierarchy | None,
    names: Callable[[Ints], tuple[str, ...]],
    units: Units | None,
    levels: Mapping[int, Levels],
) -> pd.DataFrame:
    """A row for each node. The root is node 0, and each split adds two: the larger one first."""
    if tree is None:
        empty = np.empty(0, np.int64)
        return _frame(empty, empty, empty, [])
    sizes, splits = tree.joins.sums(tree.sizes), tree.children[::-1]
    splits = np.take_along_axis(splits, np.argsort(-sizes[splits], axis=1, kind="stable"), axis=1)
    order = np.r_[len(sizes) - 1, splits.ravel()]
    numbers = np.argsort(order)
    parents = np.r_[-1, np.repeat(numbers[len(tree.sizes) :][::-1], 2)]
    n_leaves, totals = tree.joins.sums(np.c_[np.ones_like(tree.clusters), tree.clusters]).T
    clusters = totals // n_leaves
    is_whole = n_leaves == np.bincount(tree.clusters)[clusters]
    is_whole[len(sizes) - tree.clusters[-1] :] = False  # The last joins are those of clusters.
    dims, lower, upper = tree.ranges.dims[order], tree.ranges.lower[order], tree.ranges.upper[order]
    lower, upper = (from_units(each, units, dims) for each in (lower, upper))
    rules = [
        ", ".join(filter(None, map(_condition, names(a), b, c, map(levels.get, a))))
        or "no short rule"
        for a, b, c in zip(dims, lower, upper, strict=True)
    ]
    rules[0] = rules[0] if len(rules) == 1 else "all clusters"
    return _frame(parents, sizes[order], np.where(is_whole, clusters, -1)[order], rules)


def _frame(parents: Ints, sizes: Ints, clusters: Ints, rules: list[str]) -> pd.DataFrame:
    columns = {"parent": parents, "size": sizes, "cluster": clusters, "rule": pd.array(rules, str)}
    return pd.DataFrame(columns).rename_axis("node")


def _condition(name: str, lower: float, upper: float, levels: Levels | None) -> str:
    if lower == upper and levels is not None:
        return f"{name} in {{{levels.values(np.array([lower]))[0]}}}"
    if lower == upper:
        return f"{name} = {lower:.12g}"
    low, high = _short(lower), _short(upper)
    if math.isinf(lower):
        return "" if math.isinf(upper) else f"{name} ≤ {high}"
    return f"{name} ≥ {low}" if math.isinf(upper) else f"{low} ≤ {name} ≤ {high}"


def _short(value: float) -> str:
    return f"{value:.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"
