"""Plots of single rows, for the methods that take numbers."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle
from matplotlib.ticker import SymmetricalLogLocator

from gpusub.backends.types import Floats, Ints
from gpusub.base.records import RuledCluster
from gpusub.base.rules import Condition
from gpusub.plot import _parts as parts
from gpusub.tables.levels import Levels

_CLUSTERS = 9  # as many as there are colours
_COLUMNS = 30


def parallel(model: Any, X: Any, ax: Axes | None = None) -> Axes:
    """Plot parallel coordinates. A line is a row, and a bar spans a cluster in one column."""
    ax = parts.axes(model, ax)
    numbers = model._leading()[:_CLUSTERS]
    if not (clusters := [model.clusters_[k] for k in numbers]):
        return parts.say_no_cluster(ax)
    dims = parts.shown_columns(model, clusters, 12, _COLUMNS)
    groups = parts.row_groups(model, numbers, 60, 60)
    values = parts.numbers(model, X, np.concatenate(groups), dims)
    by_group = np.split(_shares(model, values, dims), np.cumsum(list(map(len, groups)))[:-1])
    x = np.arange(len(dims))
    for number, lines in enumerate(by_group, start=-1):
        colour = parts.colour(numbers[number]) if number >= 0 else parts.GREY
        segments = np.stack(np.broadcast_arrays(x, lines), axis=2)
        ax.add_collection(LineCollection(list(segments), colors=colour, linewidths=0.6, alpha=0.12))
        if number >= 0:
            own = np.isin(dims, clusters[number].dims)
            shift = (number - (len(clusters) - 1) / 2) * 0.6 / len(clusters)
            low, high = np.nanpercentile(lines[:, own], [2, 98], axis=0).reshape(2, -1)
            ax.vlines(
                x[own] + shift,
                low - 0.005,
                high + 0.005,
                colors=colour,
                linewidths=3.5,
                label=parts.title(model, numbers[number]).replace("$", r"\$"),
                zorder=3,
            )
    more = f"\n(of {len(model.clusters_):,})" * (len(model.clusters_) > _CLUSTERS)
    ax.legend(title=f"cluster{more}", **parts.BESIDE)
    ax.set(xlim=(-0.5, len(dims) - 0.5), ylim=(-0.03, 1.03))
    ax.set_yticks([0, 1], ["least", "greatest"])
    parts.name_columns(ax, model, dims)
    return ax


def pair(model: Any, X: Any, cluster: int = 0, ax: Axes | None = None) -> Axes:
    """Plot one cluster among the other rows, in the two columns that separate it best."""
    ax = parts.axes(model, ax)
    if not model.clusters_:
        return parts.say_no_cluster(ax)
    if not 0 <= cluster < len(model.clusters_):
        raise ValueError(f"cluster must be from 0 to {len(model.clusters_) - 1}, not {cluster}.")
    record, d = model.clusters_[cluster], model.n_features_in_
    members, others = parts.some_members(record, 1000), parts.some_rows(model, 3000)
    rows = np.append(members, others[~parts.are_members(others, record)])
    conditions = record._conditions() if isinstance(record, RuledCluster) else []
    dims = np.unique([each.dim for each in conditions] or record.dims)
    if len(dims) == 1:
        dims = np.unique([*parts.rule_columns(record), (dims[0] + 1) % d][:2])
    values = np.array(parts.numbers(model, X, rows, dims))
    names, n = [*model._names(dims), "row"], len(members)
    if len(dims) == 1:  # A table of one column is drawn against its row numbers.
        values, best = np.c_[values, rows], [0, 1]
    else:
        best = _best_pair(_shares(model, values, dims), n)
    for axis, set_scale, i in zip(
        (ax.xaxis, ax.yaxis), (ax.set_xscale, ax.set_yscale), best, strict=True
    ):
        if i == len(dims):
            continue
        if dims[i] in model._levels:
            _spread_levels(axis, model._levels[dims[i]], values[:, i])
        elif parts.is_flag(values[:, i]):
            _spread_levels(axis, None, values[:, i])
        elif cofactor := parts.cofactor(model, dims[i]):
            set_scale("asinh", linear_width=cofactor)
            axis.set_major_locator(SymmetricalLogLocator(linthresh=2 * cofactor, base=10))
            axis.set_major_formatter("{x:,.6g}")
    x, y = values[:, best].T
    ax.scatter(x[n:], y[n:], s=6, color=parts.GREY, linewidths=0, label="other rows")
    ax.scatter(x[:n], y[:n], s=7, color=parts.colour(cluster), linewidths=0, label="members")
    if conditions and len(dims) > 1 and not model._levels.keys() & set(dims[best]):
        _draw_rule(ax, conditions, dims[best])
    ax.legend(fontsize=8, handlelength=1, **parts.BESIDE)
    ax.set_xlabel(parts.short(names[best[0]], 40), parse_math=False)
    ax.set_ylabel(parts.short(names[best[1]], 30), parse_math=False)
    size = parts.rows_and_share(record.size, model._n_rows)
    ax.set_title(f"Cluster {parts.title(model, cluster)}: {size}", fontsize=10, parse_math=False)
    return ax


def _spread_levels(axis: Any, levels: Levels | None, numbers: Floats) -> None:
    """Label an axis with a column's levels, and jitter its values in place."""
    ticks = np.unique(numbers[~np.isnan(numbers)])
    names = [parts.short(str(each), 14) for each in (levels.values(ticks) if levels else (0, 1))]
    turn = 90 * (axis.axis_name == "x" and sum(map(len, names)) > 40)
    axis.set_ticks(ticks, names, fontsize=8, rotation=turn, parse_math=False)
    numbers += np.random.default_rng(0).uniform(-0.3, 0.3, len(numbers))


def _draw_rule(ax: Axes, conditions: list[Condition], dims: Ints) -> None:
    """Draw a rule as a rectangle, whose unbounded sides lie outside the axes."""
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    ends = limits + np.diff(limits) * [-1, 1]
    for each in conditions:
        if each.dim in dims and each.relation in ">≥≤":
            ends[dims.tolist().index(each.dim), int(each.relation == "≤")] = each.value
    is_whole = all(each.dim in dims for each in conditions)
    label = "the rule" if is_whole else "the rule, in\nthese columns"
    corner, sides = tuple(ends[:, 0]), np.diff(ends)[:, 0]
    ax.add_patch(Rectangle(corner, *sides, fill=False, edgecolor="black", lw=0.8, label=label))
    ax.set(xlim=limits[0], ylim=limits[1])


def _shares(model: Any, values: Floats, dims: Ints) -> Floats:
    """Return values on the fitted scale, with each column mapped onto 0 to 1."""
    values = parts.on_fitted_scale(model, values, dims)
    return parts.rescaled(values, np.fmin.reduce(values), np.fmax.reduce(values))


def _best_pair(shares: Floats, n_members: int) -> list[int]:
    """Return the two columns in whose grid cells the members meet the fewest other rows."""
    cells = np.nan_to_num(shares * 15.99, nan=16).astype(int)

    def crowding(keys: Ints) -> tuple[int, int]:
        taken = np.unique(keys[:n_members])
        return int(np.isin(keys[n_members:], taken).sum()), len(taken)

    tightest = sorted(sorted(range(cells.shape[1]), key=lambda j: crowding(cells[:, j]))[:10])
    return list(
        min(combinations(tightest, 2), key=lambda p: crowding(17 * cells[:, p[0]] + cells[:, p[1]]))
    )
