"""What the plots share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from gpusub._estimator import on_other_library
from gpusub._types import Ints
from gpusub.backends import device_of
from gpusub.backends.portable.table import Table

GREY = "#c4c4c4"
_COLOURS = [colormaps["tab10"](i) for i in range(10) if i != 7]  # grey is for outliers


def axes(model: Any, ax: Axes | None) -> Axes:
    """The given axes, or a new figure's."""
    check_is_fitted(model, "clusters_")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
    return ax


def colour(cluster: int) -> Any:
    """A cluster's colour in every plot."""
    return _COLOURS[cluster % len(_COLOURS)]


def thinned(rows: Ints, limit: int) -> Ints:
    """At most ``limit`` of some rows, evenly spread."""
    return rows[np.linspace(0, len(rows) - 1, min(limit, len(rows))).astype(int)]


def cells(model: Any, X: Any, rows: Ints, dims: Ints) -> pd.DataFrame:
    """Some rows and columns of the fitted table, on the host."""
    X = model._own_columns(X)
    if np.shape(X) != (shape := (model.membership_.shape[0], model.n_features_in_)):
        raise ValueError(
            f"X must be the table that was fitted, of shape {shape}, not {np.shape(X)}."
        )
    if isinstance(X, pd.DataFrame):
        return X.iloc[rows].iloc[:, dims]
    if on_other_library(X):
        with device_of(X):
            return pd.DataFrame(Table(X).fetch(rows)[:, dims])
    return pd.DataFrame(np.asarray(X)[np.ix_(rows, dims)])


def busiest_columns(model: Any, n_clusters: int, limit: int) -> Ints:
    """The columns that the strongest clusters use; of too many, a fair share for each cluster."""
    clusters = model.clusters_[:n_clusters]
    uses = np.bincount(np.concatenate([[], *(c.dims for c in clusters)]).astype(int), minlength=1)
    turns = [c.dims[np.argsort(-uses[c.dims], kind="stable")] for c in clusters]
    in_turn = (dims[i] for i in range(limit) for dims in turns if i < len(dims))
    return np.sort(np.array(list(dict.fromkeys(in_turn))[:limit], dtype=np.int64))


def short(name: str, length: int = 22) -> str:
    """A name that fits beside an axis."""
    name = " ".join(name.split())
    return name if len(name) <= length else name[: length - 1] + "…"


def name_columns(ax: Axes, model: Any, dims: Ints) -> None:
    """Label the x axis. ``parse_math=False`` keeps a name such as ``$x$`` as it is."""
    step = 1 + (len(dims) - 1) // 50 if len(dims) else 1
    names = [short(name) for name in model._names(dims[::step])]
    upright = sum(map(len, names)) > 60
    ax.set_xticks(
        range(0, len(dims), step), names, rotation=90 * upright, fontsize=8, parse_math=False
    )
    if len(dims) < model.n_features_in_:
        ax.set_xlabel(f"{len(dims)} of {model.n_features_in_} columns")


def say_no_cluster(ax: Axes) -> Axes:
    """The picture of an empty result."""
    ax.text(0.5, 0.5, "No cluster", ha="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax
