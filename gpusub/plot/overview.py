"""Plots that show all clusters at once."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from gpusub.plot import _parts as parts
from gpusub.plot.dendrogram import dendrogram

_CLUSTERS = 30
_COLUMNS = 200


def columns(model: Any, ax: Axes | None = None) -> Axes:
    """Plot which columns each cluster uses."""
    ax = parts.axes(model, ax)
    numbers = model._leading()[:_CLUSTERS]
    if not (clusters := [model.clusters_[k] for k in numbers]):
        return parts.say_no_cluster(ax)
    dims = parts.shown_columns(model, clusters, 50, _COLUMNS)
    image = np.full((len(clusters), len(dims), 4), to_rgba("#f2f2f2"))
    for line, number, cluster in zip(image, numbers, clusters, strict=True):
        line[np.isin(dims, cluster.dims)] = parts.colour(number)
    edges = np.arange(len(dims) + 1) - 0.5, np.arange(len(clusters) + 1) - 0.5
    ax.pcolormesh(*edges, image, edgecolors="white", linewidth=1 if len(dims) <= 60 else 0)
    ax.set_ylim(len(clusters) - 0.5, -0.5)
    _name_clusters(ax, model, numbers)
    parts.name_columns(ax, model, dims)
    parts.legend(ax, {"used (any colour)": parts.colour(numbers[0]), "not used": "#f2f2f2"})
    return ax


def medians(model: Any, X: Any, ax: Axes | None = None) -> Axes:
    """Plot a heat map of the clusters' medians.

    Each column is coloured from its 1st percentile to its 99th, on the scale of the fit. A column
    of 0 and 1 shows its share of 1, and a categorical column the share of one level.
    """
    ax, numbers = parts.axes(model, ax), model._leading()[:_CLUSTERS]
    if not (clusters := [model.clusters_[k] for k in numbers]):
        return parts.say_no_cluster(ax)
    dims = parts.shown_columns(model, clusters, 50, 50)
    groups = parts.row_groups(model, numbers, 4000, 1000)
    raw = parts.numbers(model, X, np.concatenate(groups), dims)
    values = pd.DataFrame(parts.on_fitted_scale(model, raw, dims))
    by_group = values.groupby(owners := np.repeat(np.arange(len(groups)), list(map(len, groups))))
    middles, names = np.array(by_group.median())[1:], list(model._names(dims))
    low, high = np.array(values[: len(groups[0])].quantile([0.01, 0.99]))
    for i, j in enumerate(dims):
        if j in model._levels and values[i].notna().any():
            # A category shows the share of the level that differs most among the clusters.
            by_level = by_group[i].value_counts(normalize=True).unstack(fill_value=0)
            by_level = by_level.reindex(range(len(groups)))
            level = by_level.std().fillna(0).idxmax()
            middles[:, i], low[i], high[i] = by_level[level][1:], 0, 1
            names[i] += f" = {model._levels[j].values(np.array([level]))[0]}"
        elif parts.is_flag(raw[:, i]):
            middles[:, i] = pd.Series(raw[:, i]).groupby(owners).mean()[1:]
            low[i], high[i], names[i] = 0, 1, f"{names[i]} = 1"
    shares = parts.rescaled(middles, low, high)
    bar = ax.figure.colorbar(ax.imshow(shares, "viridis", vmin=0, vmax=1, aspect="auto"), ax=ax)
    bar.set_ticks([0, 1], labels=["low", "high"])
    bar.set_label(
        "median or share" if names != list(model._names(dims)) else "the cluster's median"
    )
    _name_clusters(ax, model, numbers)
    parts.name_columns(ax, model, dims, names)
    return ax


def _name_clusters(ax: Axes, model: Any, numbers: list[int]) -> None:
    names = [
        f"{parts.title(model, k)}: {parts.rows_and_share(model.clusters_[k].size, model._n_rows)}"
        for k in numbers
    ]
    ax.set_yticks(range(len(numbers)), names, fontsize=8, parse_math=False)
    count = len(model.clusters_)
    ax.set_ylabel("cluster" if len(numbers) == count else f"cluster ({len(numbers)} of {count:,})")


def hierarchy(model: Any, ax: Axes | None = None) -> Axes:
    """Plot the tree of SEPC or STATPC, or CASH's flats joined to the flats that contain them."""
    ax = parts.axes(model, ax)
    if not (clusters := model.clusters_[:_CLUSTERS]):
        return parts.say_no_cluster(ax)
    if hasattr(model, "tree_"):
        return dendrogram(model, ax)
    if not hasattr(clusters[0], "parents"):
        raise ValueError(
            "Only CASH's clusters have a hierarchy, and those of SEPC and STATPC with refine=True. "
            "Try plot.columns."
        )
    levels = sorted({c.dimension for c in clusters})
    places = {-1: (0.5, len(levels))}
    for height, level in reversed(list(enumerate(levels))):
        row = [i for i, c in enumerate(clusters) if c.dimension == level]
        row.sort(key=lambda i: [places[p][0] for p in clusters[i].parents if p in places])
        places |= {i: ((k + 0.5) / len(row), height) for k, i in enumerate(row)}
    for number, (x, y) in places.items():
        label, edge = f"all\n{model._n_rows:,} rows", parts.GREY
        if number >= 0:
            label, edge = f"{number}\n{clusters[number].size:,} rows", parts.colour(number)
            for parent in [p for p in clusters[number].parents if p in places] or [-1]:
                ax.plot([x, places[parent][0]], [y, places[parent][1]], color=parts.GREY)
        frame = {"boxstyle": "round", "facecolor": "white", "edgecolor": edge, "linewidth": 2}
        ax.text(x, y, label, ha="center", va="center", fontsize=8, bbox=frame)
    ax.set(xlim=(0, 1), ylim=(-0.5, len(levels) + 0.5), xticks=[], ylabel="dimension")
    ax.set_yticks(range(len(levels)), map(str, levels))
    return ax


def blocks(model: Any, X: Any, ax: Axes | None = None) -> Axes:
    """Plot ROCAT's table sorted by cluster, with each cluster's commonest values dark."""
    ax = parts.axes(model, ax)
    if not (clusters := model.clusters_[:_CLUSTERS]):
        return parts.say_no_cluster(ax)
    if not hasattr(clusters[0], "values"):
        raise ValueError("Only ROCAT's clusters are blocks of categories. Try plot.parallel.")
    rows = parts.some_rows(model, 600)
    dims = parts.busiest_columns(clusters, _COLUMNS)
    held = np.array([parts.are_members(rows, c) for c in clusters])
    order = np.lexsort(~held[::-1])
    rows, held = rows[order], held[:, order]
    table, image = parts.cells(model, X, rows, dims), np.ones((len(rows), len(dims), 4))
    for number, cluster in reversed(list(enumerate(clusters))):
        for j, value in zip(cluster.dims, cluster.values, strict=True):
            if j in dims:
                column = table.iloc[:, i := dims.searchsorted(j)]
                usual = column.isna() if value is None else column == value
                image[held[number], i] = to_rgba(parts.colour(number), 0.25)
                image[held[number] & usual.fillna(False).to_numpy(bool), i] = parts.colour(number)
    ax.imshow(image, aspect="auto", interpolation="nearest")
    own = {
        i: np.flatnonzero(held.any(axis=0) & (held.argmax(axis=0) == i)) for i in range(len(held))
    }
    large = {i: places.mean() for i, places in own.items() if len(places) > len(rows) / 30}
    ax.set_yticks(list(large.values()), map(str, large))
    count = len(model.clusters_)
    shown = f" (first {_CLUSTERS} of {count:,})" * (count > _CLUSTERS)
    ax.set_ylabel(f"{model._n_rows:,} rows, by cluster{shown}")
    parts.legend(ax, {"the usual value": "#555555", "another value": to_rgba("#555555", 0.25)})
    parts.name_columns(ax, model, dims)
    return ax
