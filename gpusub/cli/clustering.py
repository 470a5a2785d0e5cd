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
from gpusub.backends.types import Ints
from gpusub.base.records import Cluster
from gpusub.cli.columns import warn_of_unlike_units
from gpusub.cli.inputs import Input, connected, listed_names, read_input
from gpusub.cli.messages import note, notes
from gpusub.cli.scaling import scaling
from gpusub.io.atomic import prepare_folder, write_together
from gpusub.io.models import write_model
from gpusub.io.results import as_record, write_labels
from gpusub.io.row_file import write_rows
from gpusub.metrics import matched_accuracy
from gpusub.tables.memory import MemoryBudget

_LISTED = 60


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
    out: Path | None,
    as_json: bool,
    seed: int,
    backend: str,
    n_jobs: int | None,
    verbose: bool | None,
    scheduler: str | None = None,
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
    with connected(scheduler):
        data = read_input(
            model,
            file,
            columns=listed_names(columns) or None,
            exclude=listed_names(exclude),
            label=label,
            keep=listed_names(keep),
            on_dask=scheduler is not None,
            dialect=dialect,
        )
        if out is not None:
            prepare_folder(out)
        _fit(model, data, scale)
        record = as_record(model.clusters_, model.labels_)
        if data.classes is not None:
            record["scores"] = _scores(data.classes, model.labels_)
        if least := getattr(model, "min_size_", None):
            record["min_size"] = least
        headlines = _headlines(record, model.n_features_in_, label)
        headlines[1:1] = model._looked_for()
        # Printed first, so that a full disk does not lose the fit.
        click.echo(json.dumps(record) if as_json else _summary(headlines, model.clusters_))
        if out is not None:
            _write(out, model, data, record, file, headlines)


def _fit(model: Any, data: Input, scale: str | None) -> None:
    units = None if scale is None else scaling(data.X, scale, MemoryBudget(model.memory_limit))
    if units is None and model._needs_like_units():
        warn_of_unlike_units(data.head)
    start = time.perf_counter()
    model.fit(data.scaled(units))
    model.labels_, seconds = model._host_labels(), time.perf_counter() - start
    note(f"{type(model).__name__} took {seconds:.2f} s on the {model.backend_} back end.")
    if units is not None:
        model._set_units(*units)


def _write(
    out: Path,
    model: Any,
    data: Input,
    record: dict[str, Any],
    file: str,
    headlines: list[str],
) -> None:
    from gpusub.report import report_html

    source = "standard input" if file == "-" else Path(file).name
    page = report_html(
        model, data.X, source=source, command=_command(), headlines=headlines, notes=notes()
    )
    texts = {
        "clusters.json": json.dumps(record, indent=2, ensure_ascii=False) + "\n",
        "report.html": page,
    }
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    labels, saved = partial(write_labels, model.labels_), partial(write_model, model)
    rows = partial(write_rows, data.row_keys(model), model.labels_)
    write_together(out, {"labels.csv": labels, "rows.csv": rows, **files, "model.gpusub": saved})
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
        "accuracy": matched_accuracy(classes, labels),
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


def _summary(headlines: list[str], clusters: Sequence[Cluster]) -> str:
    lines = [f"{number:>3}  {c.describe()}" for number, c in enumerate(clusters[:_LISTED])]
    if len(clusters) > _LISTED:
        lines.append(f"and {len(clusters) - _LISTED} more, which --json and --out list.")
    return "\n".join([headlines[0], *lines, *headlines[1:]])
