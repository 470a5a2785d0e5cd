"""From a file to printed clusters."""

import json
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
from gpusub.cli.messages import note
from gpusub.io import read_table
from gpusub.io.results import as_record, prepare_folder, write_result
from gpusub.metrics import matched_accuracy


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
    if scale is not None:
        origin, unit = scaling(frame, scale)
        frame = (frame - origin) / unit
    elif model._needs_like_units():
        warn_of_unlike_units(frame)

    start = time.perf_counter()
    model.fit(frame)
    seconds = time.perf_counter() - start
    note(f"{estimator} took {seconds:.2f} s on the {model.backend_} back end.")

    clusters = model.clusters_
    if scale is not None:
        clusters = [cluster._in_units(origin, unit) for cluster in clusters]
    record = as_record(clusters, model.labels_)
    if classes is not None:
        record["scores"] = _scores(classes, model.labels_)
    if out is not None:
        write_result(out, record, model.labels_)
    click.echo(json.dumps(record) if as_json else _summary(record, clusters, frame.shape[1], label))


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


def _summary(
    record: dict[str, Any], clusters: Sequence[Cluster], n_columns: int, label: str | None
) -> str:
    count = f"{len(clusters) or 'No'} cluster{'' if len(clusters) == 1 else 's'}"
    lines = [
        f"{count} in {record['n_rows']} rows and {n_columns} columns; "
        f"{record['n_outliers']} {'row is' if record['n_outliers'] == 1 else 'rows are'} in none."
    ]
    lines += [f"{number:>3}  {cluster.describe()}" for number, cluster in enumerate(clusters)]
    if scores := record.get("scores"):
        lines.append(
            f'Against "{label}": accuracy {scores["accuracy"]:.3f}, '
            f"adjusted Rand index {scores['adjusted_rand']:.3f}."
        )
    return "\n".join(lines)
