"""Rendering of the report from its template, which escapes all text."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Template
from matplotlib.figure import Figure

from gpusub import __version__, plot
from gpusub.io.row_file import RowKeys
from gpusub.plot import _parts as parts
from gpusub.report import profiles

_LISTED, _PLOTTED = 200, 30


def report_html(
    model: Any,
    X: Any,
    *,
    source: str,
    command: str,
    headlines: list[str],
    notes: list[str],
    keys: RowKeys,
    classes: pd.Series | None,
    stability: list[float | None],
    samples: pd.DataFrame | None = None,
) -> str:
    """Return the page for a model and the table that it was fitted on.

    ``samples`` has each sample's count in each cluster, and last in none.
    """
    numbers, method = model._leading()[:_LISTED], type(model).__name__
    sections: list[dict[str, Any]] = [
        {
            "number": k,
            "cluster": model.clusters_[k],
            "size": parts.rows_and_share(model.clusters_[k].size, model._n_rows),
            "stability": stability[k],
        }
        for k in numbers
    ]
    if shown := numbers[:_PLOTTED]:
        has_pairs = method not in ("ROCAT", "CASH")
        grids = [profiles.levels(model, keys, classes, shown, ["sample"] * (samples is not None))]
        grids[:0] = [profiles.quartiles(model, X, shown)] if has_pairs else []
        for section, k, *own in zip(sections, shown, *grids, strict=False):
            section["grids"] = [grid for grid in own if grid.lines]
            section["image"] = has_pairs and _png(3.2, plot.pair, model, X, k, width=5.2)
            if (rows := getattr(section["cluster"], "_breaking", None)) is not None and len(rows):
                section["breaking"] = profiles.breaking(model, X, keys, k)
    template = Template(
        files(__package__).joinpath("report.html").read_text("utf-8"), autoescape=True
    )
    return template.render(
        method=method,
        source=source,
        headlines=headlines,
        notes=notes,
        pictures=_pictures(model, X),
        samples=samples is not None and profiles.sample_counts(model, samples, sorted(shown)),
        has_more_samples=samples is not None
        and (len(samples) > profiles.MOST_SAMPLES or len(shown) < len(model.clusters_)),
        sections=sections,
        has_rules=any(getattr(each, "_short", ()) for each in model.clusters_),
        has_slices=not all(getattr(each, "distinct", True) for each in model.clusters_),
        most_rows=model._n_rows > profiles.MOST_ROWS and profiles.MOST_ROWS,
        n_unlisted=len(model.clusters_) - len(numbers),
        are_repeats=len(model._leading()) == len(numbers),
        command=command,
        version=__version__,
    )


def _pictures(model: Any, X: Any) -> Iterator[tuple[str, str, str]]:
    """Yield the title, the caption and the PNG of each overview picture."""
    if not model.clusters_:
        return
    method, height = type(model).__name__, 2.2 + 0.22 * min(len(model._leading()), 30)
    if method == "CASH" and model.n_features_in_ <= 3:
        yield "Points", "Each point has the colour of its flat.", _png(6.5, plot.points, model, X)
    elif method in ("ROCAT", "CASH"):
        caption = "A cell is coloured if the cluster uses the column."
        yield "Columns", caption, _png(height, plot.columns, model)
    else:
        caption = "A cell is the cluster's median, from the column's 1st percentile to its 99th."
        caption += " The scale is the fit's." * (model._units is not None)
        caption += " A column named with a value shows the share of the rows that have it."
        yield "Clusters by columns", caption, _png(height, plot.medians, model, X)
    if method == "ROCAT":
        caption = "Rows sorted by cluster. A cell is dark if it has the cluster's usual value."
        yield "Blocks", caption, _png(5.5, plot.blocks, model, X)
    elif any(getattr(cluster, "parents", ()) for cluster in model.clusters_):
        caption = "Each flat is joined to the flats that it lies in."
        yield "Hierarchy", caption, _png(3.2, plot.hierarchy, model)
    elif len(getattr(model, "tree_", ())) > 1:
        caption = (
            "The further right two branches part, the more alike they are. Colours are clusters."
        )
        yield "Tree", caption, _png(max(height, 4.5) + 1, plot.hierarchy, model)


def _png(height: float, draw: Callable[..., object], *arguments: Any, width: float = 9.5) -> str:
    """Draw a plot, and return it as a base64-encoded PNG. Its size is in inches."""
    figure, content = Figure(figsize=(width, height), layout="constrained"), io.BytesIO()
    # A glyph that the font lacks is a box in the picture; the page's text still has it.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        draw(*arguments, ax=figure.subplots())
        figure.savefig(content, format="png", dpi=110, metadata={"Software": None})
    return base64.b64encode(content.getvalue()).decode()
