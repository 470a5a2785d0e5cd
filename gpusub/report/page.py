"""Fills in the report's template, which escapes all text."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any

from jinja2 import Template
from matplotlib.figure import Figure

from gpusub import __version__, plot

_LISTED, _PLOTTED = 200, 20


def report_html(
    model: Any, X: Any, *, source: str, command: str, headlines: list[str], notes: list[str]
) -> str:
    """The page for a model and the table that it was fitted on."""
    clusters, method = model.clusters_, type(model).__name__
    pictures = []
    if clusters:
        height = 1.6 + 0.22 * min(len(clusters), 30)
        caption = "A cell is coloured if the cluster uses the column."
        pictures.append(("Columns", caption, _png(partial(plot.columns, model), 9.5, height)))
        if method == "ROCAT":
            caption = "Rows sorted by cluster. A cell is dark if it has the cluster's usual value."
            pictures.append(("Blocks", caption, _png(partial(plot.blocks, model, X), 9.5, 5.5)))
        elif method == "CASH":
            caption = "Each flat is joined to the flats that it lies in."
            pictures.append(("Hierarchy", caption, _png(partial(plot.hierarchy, model), 9.5, 3.2)))
        else:
            caption = "A line is a row. A bar spans a cluster's rows in one of its own columns."
            pictures.append(("Rows", caption, _png(partial(plot.parallel, model, X), 9.5, 4.5)))
    n_plotted = 0 if method == "ROCAT" else _PLOTTED
    template = Template(
        files(__package__).joinpath("report.html").read_text("utf-8"), autoescape=True
    )
    return template.render(
        method=method,
        source=source,
        headlines=headlines,
        notes=notes,
        pictures=pictures,
        clusters=[
            (cluster, _png(partial(plot.pair, model, X, i), 4.4, 3.2) if i < n_plotted else None)
            for i, cluster in enumerate(clusters[:_LISTED])
        ],
        n_unlisted=max(len(clusters) - _LISTED, 0),
        command=command,
        version=__version__,
    )


def _png(draw: Callable[..., object], width: float, height: float) -> str:
    figure, content = Figure(figsize=(width, height), layout="constrained"), io.BytesIO()
    # A glyph that the font lacks is a box in the picture; the page's text still has it.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        draw(ax=figure.subplots())
        figure.savefig(content, format="png", dpi=110, metadata={"Software": None})
    return base64.b64encode(content.getvalue()).decode()
