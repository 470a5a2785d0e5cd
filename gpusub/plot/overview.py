"""All clusters at a glance."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from gpusub.plot import _parts as parts

_CLUSTERS = 30
_COLUMNS = 200


def columns(model: Any, ax: Axes | None = None) -> Axes:
    """Which columns each cluster uses."""
    ax = parts.axes(model, ax)
    if not (clusters := model.clusters_[:_CLUSTERS]):
        return parts.say_no_cluster(ax)
    d = model.n_features_in_
    dims = np.arange(d) if d <= 50 else parts.busiest_columns(model, _CLUSTERS, _COLUMNS)
    image = np.full((len(clusters), len(dims), 4), to_rgba("#f2f2f2"))
    for number, cluster in enumerate(clusters):
        image[number, np.isin(dims, cluster.dims)] = parts.colour(number)
    edges = np.arange(len(dims) + 1) - 0.5, np.arange(len(clusters) + 1) - 0.5
    ax.pcolormesh(*edges, image, edgecolors="white", linewidth=1 if len(dims) <= 60 else 0)
    ax.set_ylim(len(clusters) - 0.5, -0.5)
    ax.set_yticks(
        range(len(clusters)), [f"{i}: {c.size:,} rows" for i, c in enumerate(clusters)], fontsize=8
    )
    ax.set_ylabel(_clusters_shown(model))
    parts.name_columns(ax, model, dims)
    return ax


def hierarchy(model: Any, ax: Axes | None = None) -> Axes:
    """CASH's flats by dimension, each joined to those around it."""
    ax = parts.axes(model, ax)
    if not (clusters := model.clusters_[:_CLUSTERS]):
        return parts.say_no_cluster(ax)
    if not hasattr(clusters[0], "parents"):
        raise ValueError("Only CASH's clusters have a hierarchy. Try plot.columns.")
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
    """ROCAT's table, sorted by cluster. A cell is dark if it has its cluster's usual value."""
    ax = parts.axes(model, ax)
    if not (clusters := model.clusters_[:_CLUSTERS]):
        return parts.say_no_cluster(ax)
    if not hasattr(clusters[0], "values"):
        raise ValueError("Only ROCAT's clusters are blocks of categories. Try plot.parallel.")
    n_rows = model._n_rows
    rows, dims = (
        parts.some_rows(model, 600),
        parts.busiest_columns(model, _CLUSTERS, _COLUMNS),
    )
    held = np.array([parts.are_members(rows, c) for c in clusters])
    order = np.lexsort(~held[::-1])
    rows, held = rows[order], held[:, order]
    table, image = parts.cells(model, X, rows, dims), np.ones((len(rows), len(dims), 4))
    for number, cluster in reversed(list(enumerate(clusters))):
        for j, value in zip(cluster.dims, cluster.values, strict=True):
            if j in dims:
                column: pd.Series = table.iloc[:, int(dims.searchsorted(j))]
                usual = (
                    (column.isna() if value is None else column == value)
                    .fillna(False)
                    .to_numpy(bool)
                )
                image[held[number], dims.searchsorted(j)] = to_rgba(parts.colour(number), 0.25)
                image[held[number] & usual, dims.searchsorted(j)] = parts.colour(number)
    ax.imshow(image, aspect="auto", interpolation="nearest")
    own = {
        i: np.flatnonzero(held.any(axis=0) & (held.argmax(axis=0) == i)) for i in range(len(held))
    }
    large = {i: places.mean() for i, places in own.items() if len(places) > len(rows) / 30}
    ax.set_yticks(list(large.values()), map(str, large))
    ax.set_ylabel(f"{n_rows:,} rows, by {_clusters_shown(model)}")
    parts.name_columns(ax, model, dims)
    return ax


def _clusters_shown(model: Any) -> str:
    count = len(model.clusters_)
    return "cluster" if count <= _CLUSTERS else f"cluster (first {_CLUSTERS} of {count:,})"
