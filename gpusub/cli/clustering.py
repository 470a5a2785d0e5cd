"""From a file to printed clusters."""

import json
import shlex
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score
from sklearn.utils import get_tags

import gpusub
from gpusub._clusters import Cluster
from gpusub._types import Ints
from gpusub.cli.columns import scaling, usable_numbers, warn_of_unlike_units
from gpusub.cli.messages import note, notes
from gpusub.io import read_table
from gpusub.io.atomic import prepare_folder, write_together
from gpusub.io.models import model_bytes
from gpusub.io.results import as_record, labels_csv
from gpusub.metrics import matched_accuracy

_LISTED = 60


def cluster_file(
    estimator: str,
    arguments: dict[str, Any],
    *,
    file: str,
    columns: Sequence[str],
    exclude: Sequence[str],
    label: str | None,
    scale: str | None,
    out: Path | None,
    as_json: bool,
    seed: int,
    backend: str,
    n_jobs: int | None,
    verbose: bool | None,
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
    categorical = get_tags(model).input_tags.categorical
    if categorical and scale is not None:
        raise ValueError(f"{estimator} takes categories, which cannot be scaled. Drop --scale.")
    frame, classes = _read(file, _names(columns), _names(exclude), label, categorical, dialect)
    if not categorical:
        frame = usable_numbers(frame, file, chosen=bool(columns))
    if out is not None:
        prepare_folder(out)
    units = None if scale is None else scaling(frame, scale)
    if units is None and model._needs_like_units():
        warn_of_unlike_units(frame)

    start = time.perf_counter()
    model.fit(frame if units is None else (frame.astype(float) - units[0]) / units[1])
    note(f"{estimator} took {time.perf_counter() - start:.2f} s on the {model.backend_} back end.")
    if units is not None:
        model._set_units(*units)

    record = as_record(model.clusters_, model.labels_)
    if classes is not None:
        record["scores"] = _scores(classes, model.labels_)
    headlines = _headlines(record, frame.shape[1], label)
    # Printed first, so that a full disk does not lose the fit.
    click.echo(json.dumps(record) if as_json else _summary(headlines, model.clusters_))
    if out is not None:
        _write(out, model, frame, record, file, headlines)


def _write(
    out: Path,
    model: Any,
    frame: pd.DataFrame,
    record: dict[str, Any],
    file: str,
    headlines: list[str],
) -> None:
    from gpusub.report import report_html

    source = "standard input" if file == "-" else Path(file).name
    page = report_html(
        model, frame, source=source, command=_command(), headlines=headlines, notes=notes()
    )
    texts = {
        "labels.csv": labels_csv(model.labels_),
        "clusters.json": json.dumps(record, indent=2, ensure_ascii=False) + "\n",
        "report.html": page,
    }
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    write_together(out, files | {"model.gpusub": model_bytes(model)})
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


def _names(values: Sequence[str]) -> list[str]:
    return [name.strip() for value in values for name in value.split(",") if name.strip()]


def _read(
    file: str,
    columns: list[str],
    exclude: list[str],
    label: str | None,
    categorical: bool,
    dialect: dict[str, Any],
) -> tuple[pd.DataFrame, pd.Series | None]:
    labels = [] if label is None else [label]
    frame = read_table(
        file,
        columns=columns + labels if columns else None,
        exclude=[name for name in exclude if name != label],
        text=True if categorical else labels,
        **dialect,
    )
    if label is None:
        return frame, None
    classes = frame[label] if label in frame else frame.index.to_series()
    return frame.drop(columns=label, errors="ignore"), classes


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
