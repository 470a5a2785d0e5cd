"""A scatter plot of a table of two or three columns, such as a point cloud."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from gpusub.plot import _parts as parts

_POINTS, _NAMED = 40_000, 9
_TURN, _TILT = np.radians([30, 35])  # so that no wall of a building is seen edge on


def points(model: Any, X: Any, ax: Axes | None = None) -> Axes:
    """Plot a table of two or three columns, coloured by cluster. Three are seen obliquely."""
    ax = parts.axes(model, ax)
    if not 2 <= (d := model.n_features_in_) <= 3:
        raise ValueError(f"This plot needs two or three columns, not {d}. Try plot.pair.")
    rows, names = parts.some_rows(model, _POINTS), [parts.short(n) for n in model._names(range(d))]
    values, labels = parts.numbers(model, X, rows, np.arange(d)), model._host_labels()[rows]
    low, high = np.nanquantile(values, [0.005, 0.995], axis=0)
    keep = np.all(np.abs(2 * values - low - high) <= 1.2 * (high - low), axis=1)
    values, labels = values[keep], labels[keep]
    if d == 3:
        cos, sin = np.cos(_TURN), np.sin(_TURN)
        is_scan = getattr(getattr(model, "_mixture", None), "anchors", None) is not None
        x, y, z = (values - low if is_scan else parts.rescaled(values, low, high)).T
        depth = x * sin + y * cos
        order = np.argsort(z * np.sin(_TILT) - depth * np.cos(_TILT))
        values = np.c_[x * cos - y * sin, depth * np.sin(_TILT) + z * np.cos(_TILT)][order]
        labels = labels[order]
        ax.set(aspect="equal", xticks=[], yticks=[])
        ax.set_xlabel(
            f"{names[0]} runs to the right, {names[1]} away, and {names[2]} up", parse_math=False
        )
    else:
        ax.set_xlabel(names[0], parse_math=False)
        ax.set_ylabel(names[1], parse_math=False)
    colours = np.array([*map(parts.colour, range(len(model.clusters_))), to_rgba(parts.GREY)])
    size = np.clip(_POINTS / max(len(values), 1), 1, 12)
    ax.scatter(*values.T, s=size, c=colours[labels], linewidths=0)  # type: ignore[misc]
    named = {str(k): colour for k, colour in enumerate(colours[:-1][:_NAMED])}
    title = "cluster" + "\n(the colours\nthen repeat)" * (len(model.clusters_) > _NAMED)
    parts.legend(ax, named | {"none": parts.GREY}, title)
    return ax
