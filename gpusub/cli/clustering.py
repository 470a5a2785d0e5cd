"""From a file to printed clusters."""

import json
import shlex
import sys
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score
from sklearn.utils import get_tags

import gpusub
from gpusub import metrics
from gpusub.backends.types import Floats, Ints
from gpusub.cli.columns import warn_of_unlike_units
from gpusub.cli.inputs import Input, connected, listed_names, read_input
from gpusub.cli.messages import note, notes
from gpusub.cli.scaling import scaling
from gpusub.cli.starting import is_quicker_in_numpy
from gpusub.cli.tree import tree_lines
from gpusub.io.atomic import prepare_folder, write_together
from gpusub.io.models import write_model
from gpusub.io.ply import write_ply
from gpusub.io.results import as_record, row_notes, write_labels
from gpusub.io.row_file import write_rows
from gpusub.tables.memory import MemoryBudget

_LISTED = 60
_COFACTOR = 5.0  # usual in mass cytometry (Bendall et al. 2011)


def cluster_file(
    estimator: str,
    arguments: dict[str, Any],
    *,
    file: str,
    columns: Sequence[str],
    exclude: Sequence[str],
    label: str | None,
    keep: Sequence[str],
    scale: str | None,
    cofactor: float | None,
    out: Path | None,
    as_json: bool,
    stability: bool,
    seed: int,
    backend: str,
    n_jobs: int | None,
    verbose: bool | None,
    scheduler: str | None = None,
    tree: bool = False,
    categories: Sequence[str] = (),
    **dialect: Any,
) -> None:
    """Read, fit, and report."""
    model = getattr(gpusub, estimator)(
        **{name: value for name, value in arguments.items() if value is not None},
        random_state=seed,
        backend=backend,
        n_jobs=n_jobs,
        verbose=sys.stderr.isatty() if verbose is None else verbose,
    )
    model._check_arguments()
    if keep and out is None:
        raise ValueError("--keep copies columns into rows.csv, which --out writes. Add --out DIR.")
    if get_tags(model).input_tags.categorical and scale is not None:
        raise ValueError(f"{estimator} takes categories, which cannot be scaled. Drop --scale.")
    if tree and not model.refine:
        raise ValueError("The paper's method builds no tree. Drop --tree or --no-refine.")
    if categories and not model._takes_levels():
        raise ValueError(
            "The paper's boxes need numbers. Drop --categories, or --no-refine and --width."
        )
    if scale == "arcsinh" and estimator == "CASH":
        raise ValueError(
            "An equation would not be linear in the file's units. Drop --scale arcsinh."
        )
    if cofactor is not None and not (scale == "arcsinh" and 0 < cofactor < np.inf):
        raise ValueError("--cofactor is a number above 0, for --scale arcsinh.")
    if stability and scheduler is not None:
        raise ValueError("--stability draws rows on this machine. Drop it or --scheduler.")
    with connected(scheduler):
        data = read_input(
            model,
            file,
            columns=listed_names(columns) or None,
            exclude=listed_names(exclude),
            label=label,
            keep=listed_names(keep),
            categories=listed_names(categories) if model._takes_levels() else None,
            on_dask=scheduler is not None,
            dialect=dialect,
        )
        if out is not None:
            prepare_folder(out)
        if data.X is data.head and not stability and is_quicker_in_numpy(model, data.X.shape):
            model.set_params(backend="portable")
        _fit(model, data, scale, cofactor or _COFACTOR)
        record = as_record(model.clusters_, model.labels_)
        if data.classes is not None:
            record["scores"] = _scores(data.classes, model.labels_)
        if least := getattr(model, "min_size_", None):
            record["min_size"] = least
        stable = metrics.stability(model, data.X, random_state=seed) if stability else None
        for cluster, value in zip(
            record["clusters"], () if stable is None else stable, strict=False
        ):
            cluster["stability"] = float(value)
        if tree:
            record["tree"] = model.tree_.to_dict("records")
        headlines = _headlines(record, model.n_features_in_, label)
        headlines[1:1] = model._looked_for()
        # Printed first, so that a full disk does not lose the fit.
        click.echo(json.dumps(record) if as_json else _summary(headlines, model, stable))
        if tree and model.clusters_ and not as_json:
            click.echo("\n".join(["", *tree_lines(model.tree_)]))
        if out is not None:
            _write(out, model, data, record, file, headlines)


def _fit(model: Any, data: Input, scale: str | None, cofactor: float) -> None:
    memory = MemoryBudget(model.memory_limit)
    units = None if scale is None else scaling(data.X, scale, cofactor, memory)
    if units is None and model._needs_like_units():
        warn_of_unlike_units(data.head)
    start = time.perf_counter()
    if units is not None:
        model._coming_units = units
    model.fit(data.scaled(units))
    model.labels_, seconds = model._host_labels(), time.perf_counter() - start
    note(f"{type(model).__name__} took {seconds:.2f} s on the {model.backend_} back end.")
    if units is not None:
        model._set_units(units)


def _write(
    out: Path,
    model: Any,
    data: Input,
    record: dict[str, Any],
    file: str,
    headlines: list[str],
) -> None:
    from matplotlib.colors import to_rgba_array

    from gpusub.plot._parts import GREY, colour
    from gpusub.report import report_html

    source = "standard input" if file == "-" else Path(file).name
    page = report_html(
        model,
        data.X,
        source=source,
        command=_command(),
        headlines=headlines,
        notes=notes(),
        keys=data.row_keys(model),
        classes=data.classes,
        stability=[cluster.get("stability") for cluster in record["clusters"]],
    )
    texts = {
        "clusters.json": json.dumps(record, indent=2, ensure_ascii=False) + "\n",
        "report.html": page,
    }
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    labels, saved = partial(write_labels, model.labels_), partial(write_model, model)
    rows = partial(write_rows, data.row_keys(model), model.labels_, row_notes(model, data.X))
    cloud = {}
    if data.points is not None:
        colours = [*map(colour, range(len(model.clusters_))), GREY]
        cloud["clusters.ply"] = partial(
            write_ply, data.points, model.labels_, to_rgba_array(colours)[:, :3]
        )
    write_together(
        out, {"labels.csv": labels, "rows.csv": rows, **files, **cloud, "model.gpusub": saved}
    )
    note(f"Open {out / 'report.html'} to see the clusters.")


def _command() -> str:
    """The running command, with its seed."""
    context, words = click.get_current_context(), []
    for option in context.command.params:
        name = str(option.name)
        given = context.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE
        if isinstance(value := context.params[name], bool):
            words += [(option.opts if value else option.secondary_opts)[0]] if given else []
        elif isinstance(option, click.Argument):
            words.append(value)
        elif given or name == "seed":
            words += [
                option.opts[0],
                ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value),
            ]
    return shlex.join(["gpusub", str(context.command.name), *words])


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


def _summary(headlines: list[str], model: Any, stable: Floats | None) -> str:
    leading, lines = model._leading(), []
    for number in leading[:_LISTED]:
        lines.append(f"{number:>3}  {model.clusters_[number].describe()}")
        lines[-1] += "" if stable is None else f" [stability {stable[number]:.2f}]"
    if more := len(model.clusters_) - len(lines):
        why = " with mostly the same rows" if len(lines) == len(leading) else ""
        lines.append(f"and {more} more{why}, which --json and --out list.")
    return "\n".join([headlines[0], *lines, *headlines[1:]])
