"""Helpers that the plots and the report share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from gpusub.backends import device_of, on_other_library
from gpusub.backends.foreign import is_cudf
from gpusub.backends.portable.matrix import Matrix
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.base.frames import is_dask, is_frame
from gpusub.base.records import Cluster
from gpusub.tables.levels import numbered
from gpusub.tables.packed import are_among, in_parts
from gpusub.tables.reader import RowReader
from gpusub.tables.sampling import even_ranks
from gpusub.tables.units import in_units

GREY = "#c4c4c4"
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}  # legend
_COLOURS = [colormaps["tab10"](i) for i in range(10) if i != 7]  # grey is for outliers


def axes(model: Any, ax: Axes | None) -> Axes:
    """Check that the model is fitted, and return the given axes or those of a new figure."""
    check_is_fitted(model, "clusters_")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
    return ax


def colour(cluster: int) -> Any:
    """Return a cluster's colour, which is the same in every plot."""
    return _COLOURS[cluster % len(_COLOURS)]


def some_rows(model: Any, limit: int) -> Ints:
    """Return at most ``limit`` of the table's rows, evenly spread."""
    return even_ranks(model._n_rows, limit)


def some_members(cluster: Cluster, limit: int) -> Ints:
    """Return at most ``limit`` of a cluster's rows, evenly spread."""
    ranks, chosen = even_ranks(cluster.size, limit), []
    for part in in_parts(cluster._rows):
        chosen.append(part[ranks[(ranks >= 0) & (ranks < len(part))]])
        ranks = ranks - len(part)
    return np.concatenate(chosen)


def row_groups(model: Any, numbers: list[int], of_table: int, of_each: int) -> list[Ints]:
    """Return evenly spread rows of the whole table, and then of each of some clusters."""
    members = (some_members(model.clusters_[k], of_each) for k in numbers)
    return [some_rows(model, of_table), *members]


def are_members(rows: Ints, cluster: Cluster) -> Bools:
    """Return whether each of some rows is in a cluster."""
    distinct, places = np.unique(rows, return_inverse=True)
    return are_among(distinct, cluster._rows)[places]


def cells(model: Any, X: Any, rows: Ints, dims: Ints) -> pd.DataFrame:
    """Return some rows and columns of the fitted table, as a DataFrame on the host."""
    X = model._own_columns(X)
    if is_dask(X):
        from gpusub.tables.dask.gathering import shape_and_rows

        given, part = shape_and_rows(X, rows)
    else:
        given = tuple(np.shape(X))
    if given != (shape := (model._n_rows, model.n_features_in_)):
        raise ValueError(f"X must be the table that was fitted, of shape {shape}, not {given}.")
    if is_dask(X):
        return part.iloc[:, dims]
    if isinstance(X, RowReader):
        return pd.DataFrame(X.read(rows)[:, dims])
    if is_frame(X):
        part = X.iloc[rows].iloc[:, dims]
        return part.to_pandas() if is_cudf(X) else part
    if on_other_library(X):
        with device_of(X):
            return pd.DataFrame(Matrix(X).fetch(rows)[:, dims])
    return pd.DataFrame(np.asarray(X)[np.ix_(rows, dims)])


def numbers(model: Any, X: Any, rows: Ints, dims: Ints) -> Floats:
    """Return some rows and columns of the fitted table as floats, with categories as codes."""
    if get_tags(model).input_tags.categorical:
        raise ValueError("This plot needs numbers. For categories, use plot.blocks.")
    part = cells(model, X, rows, dims)
    if not isinstance(X, RowReader):  # which holds the levels' numbers already
        part = numbered(
            part, {i: model._levels[j] for i, j in enumerate(dims) if j in model._levels}
        )
    return part.to_numpy(float, na_value=np.nan)


def on_fitted_scale(model: Any, values: Floats, dims: Ints) -> Floats:
    """Return values of some columns on the scale that the model was fitted on."""
    return in_units(values, model._units and model._units.only(dims))


def rescaled(values: Floats, low: Floats, high: Floats) -> Floats:
    """Map each column's ``low`` to 0 and its ``high`` to 1."""
    return (values - low) / np.where(high > low, high - low, 1)


def cofactor(model: Any, dim: int) -> float | None:
    """Return a column's cofactor, if it was fitted on the arcsinh scale."""
    units = model._units
    is_bent = units is not None and units.is_arcsinh is not None and units.is_arcsinh[dim]
    return float(units.unit[dim]) if is_bent else None


def is_flag(values: Any) -> bool:
    """Return whether a column's known values are 0 and 1, with both among them."""
    return set(np.unique(values[~np.isnan(values)]).tolist()) == {0, 1}


def title(model: Any, number: int, length: int = 22) -> str:
    """Return a cluster's number, with its name if it has one."""
    name = getattr(model.clusters_[number], "name", None)
    return f"{number} ({short(name, length)})" if name else str(number)


def rows_and_share(size: int, n_rows: int) -> str:
    """Return a number of rows with its percentage, which is never rounded to 0% or 100%."""
    return f"{size:,} row{'s' * (size != 1)}, {percentage(size, n_rows)}"


def percentage(count: int, total: int) -> str:
    """Format a share with one decimal, or say that it is only nearly none or all."""
    text = f"{count / max(total, 1):.1%}"
    if 0 < count < total:
        return {"0.0%": "<0.1%", "100.0%": ">99.9%"}.get(text, text)
    return text


def rule_columns(cluster: Cluster) -> list[int]:
    """Return a cluster's columns, starting with those of its rule."""
    ruled = [each[0] for each in getattr(cluster, "_short", ())]
    telling = cluster.dims[list(getattr(cluster, "_order", ()) or range(len(cluster.dims)))]
    return list(dict.fromkeys([*ruled, *telling.tolist()]))


def busiest_columns(clusters: Sequence[Cluster], limit: int) -> Ints:
    """Choose up to ``limit`` columns to plot, letting the clusters take turns to pick one."""
    uses = np.bincount(np.concatenate([[], *(c.dims for c in clusters)]).astype(int), minlength=1)
    turns = [
        rule_columns(c)
        if getattr(c, "_short", ())
        else c.dims[np.argsort(-uses[c.dims], kind="stable")]
        for c in clusters
    ]
    in_turn = (dims[i] for i in range(limit) for dims in turns if i < len(dims))
    return np.sort(np.array(list(dict.fromkeys(in_turn))[:limit], dtype=np.int64))


def shown_columns(model: Any, clusters: Sequence[Cluster], all_up_to: int, limit: int) -> Ints:
    """Return all columns of a narrow table, and the most used ones of a wide table."""
    d = model.n_features_in_
    return np.arange(d) if d <= all_up_to else busiest_columns(clusters, limit)


def short(name: str, length: int = 22) -> str:
    """Shorten a name so that it fits beside an axis."""
    name = " ".join(name.split())
    return name if len(name) <= length else name[: length - 1] + "…"


def name_columns(ax: Axes, model: Any, dims: Ints, given: Sequence[str] | None = None) -> None:
    """Label the x axis. ``parse_math=False`` keeps a name such as ``$x$`` as it is."""
    step = 1 + max(len(dims) - 1, 0) // 50
    names = [short(name) for name in (given or model._names(dims))[::step]]
    is_turned = sum(map(len, names)) > 60
    ax.set_xticks(
        range(0, len(dims), step), names, rotation=90 * is_turned, fontsize=8, parse_math=False
    )
    if len(dims) < model.n_features_in_:
        ax.set_xlabel(f"{len(dims)} of {model.n_features_in_} columns")


def say_no_cluster(ax: Axes) -> Axes:
    """Draw the words "No cluster" in place of a plot."""
    ax.text(0.5, 0.5, "No cluster", ha="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def legend(ax: Axes, colours: dict[str, Any], title: str | None = None) -> None:
    """Add a legend of colours beside the axes."""
    handles = [Patch(color=colour, label=label) for label, colour in colours.items()]
    ax.legend(handles=handles, title=title, fontsize=8, **BESIDE)
