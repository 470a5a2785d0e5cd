"""Printing of a fitted model's clusters, as text or as JSON."""

import json
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from gpusub import metrics
from gpusub.backends.types import Floats, Ints
from gpusub.cli.inputs import Input
from gpusub.cli.outputs import write_result
from gpusub.cli.tree import tree_lines
from gpusub.io.results import as_record

_LISTED = 60
_WAYS_ON = {
    "SEPC": "If the rows vary smoothly, as a survey's answers do, divide them with --n-clusters K. "
    "Otherwise try a lower --min-size, fewer --columns, or --scale arcsinh for skewed values.",
    "STATPC": "If the rows vary smoothly, as a survey's answers do, divide them with gpusub sepc "
    "--n-clusters K. Otherwise try a lower --min-size, a higher --alpha-0, or fewer --columns.",
    "CASH": "Try a higher --tolerance, a lower --min-size, or --target COLUMN for regressions. For "
    "groups of like rows, and not equations, use gpusub sepc.",
    "SUBCLU": "Try a higher --eps, a lower --min-samples, or --scale minmax if the units differ.",
    "ROCAT": "For numbers, or answers on a scale, try gpusub sepc, with --n-clusters K if they "
    "vary smoothly.",
}


def show_result(
    model: Any,
    data: Input,
    *,
    out: Path | None,
    as_json: bool,
    tree: bool,
    matrix: str | None,
    stable: Floats | None = None,
) -> None:
    """Print a model's clusters, and write its folder if there is an ``out``."""
    record = as_record(model.clusters_, model.labels_)
    if data.classes is not None:
        record["scores"] = _scores(data.classes, model.labels_)
    if least := getattr(model, "min_size_", None):
        record["min_size"] = least
    for cluster, value in zip(record["clusters"], () if stable is None else stable, strict=False):
        cluster["stability"] = float(value)
    if matrix:
        record["matrix"] = matrix
    if tree:
        record["tree"] = model.tree_.to_dict("records")
    label = None if data.classes is None else data.classes.name
    headlines = _headlines(record, model.n_features_in_, label)
    headlines[1:1] = model._looked_for()
    if not model.clusters_:
        headlines.append(_way_on(model))
    # Printed first, so that a full disk does not lose the fit.
    click.echo(json.dumps(record) if as_json else _summary(headlines, model, stable))
    if tree and model.clusters_ and not as_json:
        click.echo("\n".join(["", *tree_lines(model.tree_)]))
    if out is not None:
        write_result(out, model, data, record, headlines)


def _scores(classes: pd.Series, labels: Ints) -> dict[str, float]:
    return {
        "accuracy": metrics.matched_accuracy(classes, labels),
        "adjusted_rand": float(adjusted_rand_score(pd.factorize(classes)[0], np.asarray(labels))),
    }


def _headlines(record: dict[str, Any], n_columns: int, label: str | None) -> list[str]:
    count, outliers = len(record["clusters"]), record["n_outliers"]
    lines = [
        f"{count or 'No'} cluster{'' if count == 1 else 's'} in {record['n_rows']} rows and "
        f"{n_columns} columns; {outliers} {'row is' if outliers == 1 else 'rows are'} in none."
    ]
    if scores := record.get("scores"):
        lines.append(
            f'Against "{label}": accuracy {scores["accuracy"]:.3f}, '
            f"adjusted Rand index {scores['adjusted_rand']:.3f}."
        )
    return lines


def _way_on(model: Any) -> str:
    """Return advice on what to try after a fit that found no cluster."""
    if getattr(model, "width", None) is not None:
        return "Try a larger --width, or leave it out to have it estimated."
    if not getattr(model, "refine", True):
        return "Try again without --no-refine, which finds more kinds of cluster."
    return _WAYS_ON[type(model).__name__]


def _summary(headlines: list[str], model: Any, stable: Floats | None) -> str:
    leading, lines = model._leading(), []
    for number in leading[:_LISTED]:
        lines.append(f"{number:>3}  {model.clusters_[number].describe()}")
        lines[-1] += "" if stable is None else f" [stability {stable[number]:.2f}]"
    if more := len(model.clusters_) - len(lines):
        why = " with mostly the same rows" if len(lines) == len(leading) else ""
        lines.append(f"and {more} more{why}, which --json and --out list.")
    return "\n".join([headlines[0], *lines, *headlines[1:]])
