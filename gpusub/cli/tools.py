"""The commands ``gpusub predict``, ``edit``, ``generate`` and ``evaluate``."""

import io
import json
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from gpusub.cli.messages import note, plain_messages
from gpusub.cli.methods import (
    METHODS,
    TREE,
    dialect_options,
    files_argument,
    output_options,
    result_options,
    scale_options,
)

_PATH = click.Path(path_type=Path)


def _model_file(path: Path) -> Path:
    return path / "model.gpusub" if path.is_dir() else path


def _fitted_matrix(result: Path) -> str | None:
    """Return the ``--matrix`` of a result's folder. A layer's columns have the names of X's."""
    with suppress(OSError, ValueError):
        return json.loads((result / "clusters.json").read_bytes()).get("matrix")
    return None


def _loaded(path: Path, verbose: bool | None, memory_limit: str | None) -> Any:
    """Load a saved model, and give it the arguments of the running command."""
    from gpusub.io import load

    model = load(_model_file(path))
    if memory_limit and model._takes_blocks:
        model.set_params(memory_limit=memory_limit)._check_arguments()
    return model.set_params(verbose=sys.stderr.isatty() if verbose is None else verbose)


@click.command(
    params=[
        click.Argument(["model"], type=_PATH),
        files_argument(),
        *output_options(),
        *scale_options(),
        *dialect_options(),
    ]
)
@click.option("--out", type=_PATH, metavar="DIR", help="Write labels.csv and rows.csv here.")
@click.option("--json", "as_json", is_flag=True, help="Print the labels as JSON.")
def predict(
    model: Path,
    files: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    keep: tuple[str, ...],
    by: str | None,
    annotate: bool,
    verbose: bool | None,
    memory_limit: str | None,
    scheduler: str | None,
    **dialect: Any,
) -> None:
    """Print the cluster of each row of each FILE.

    MODEL is a saved model, or the folder of --out. Columns are matched by name.
    """
    with plain_messages():
        from gpusub.cli.inputs import Request, connected, listed_names
        from gpusub.cli.outputs import check_out, label_files, prepare_out, write_files
        from gpusub.cli.samples import read_for_model
        from gpusub.io.results import count_outliers, probability_column, write_labels

        check_out(out, by=by, annotate=annotate)
        fitted = _loaded(model, verbose, memory_limit)
        if out is not None and (out / "model.gpusub").exists():
            raise ValueError(f"{out} holds the result of a fit. Choose another folder for --out.")
        if (memory_limit or scheduler) and not fitted._takes_blocks:
            raise ValueError("Only SEPC, CASH and STATPC take --memory-limit or --scheduler.")
        if all(".h5ad" in file.lower() for file in files):
            dialect["matrix"] = dialect["matrix"] or _fitted_matrix(model)
        with connected(scheduler):
            request = Request(
                keep=listed_names(keep), by=by, on_dask=scheduler is not None, dialect=dialect
            )
            data = read_for_model(fitted, files, request)
            if out is not None:
                data = prepare_out(out, data, annotate)
            labels = fitted.predict(data.X)
            labels = labels if scheduler is None else labels.compute()
            notes = {} if out is None else probability_column(fitted, data.X)
        if out is not None:
            write_files(out, label_files(fitted, data, labels, notes)[0], fitted.verbose)
        if as_json:
            record = {"n_rows": len(labels), "n_outliers": count_outliers(labels)}
            click.echo(json.dumps(record | {"labels": labels.tolist()}))
        elif out is None:
            write_labels(labels, sys.stdout.buffer)


def _merge(text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if len(set(parts)) < 2 or not all(map(str.isdecimal, parts)):
        raise ValueError(f'"{text}" is not two or more different numbers, such as 1,4.')
    return list(map(int, parts))


def _name(text: str) -> str:
    if not re.match(r"\s*\d+\s*=", text):
        raise ValueError(f'"{text}" is not a number and a name, such as "0=B cells".')
    return text


@click.command(
    params=[
        click.Argument(["result"], type=_PATH),
        files_argument(),
        *result_options(),
        TREE,
        scale_options()[0],
        *dialect_options(),
    ]
)
@click.option("--split", type=int, multiple=True, metavar="N", help="Divide a cluster in two.")
@click.option("--merge", type=_merge, multiple=True, metavar="A,B", help="Make these one cluster.")
@click.option("--name", type=_name, multiple=True, metavar="N=TEXT", help="Name a cluster.")
def edit(
    result: Path,
    files: tuple[str, ...],
    split: tuple[int, ...],
    merge: tuple[list[int], ...],
    name: tuple[str, ...],
    label: str | None,
    out: Path | None,
    as_json: bool,
    keep: tuple[str, ...],
    by: str | None,
    annotate: bool,
    verbose: bool | None,
    tree: bool,
    memory_limit: str | None,
    **dialect: Any,
) -> None:
    """Split, merge and name the clusters of RESULT, which was fitted on each FILE.

    RESULT is a saved model of sepc or statpc, or the folder of --out. Each flag may be repeated.
    All numbers are those of RESULT; the part that a split adds gets the next free one.
    """
    with plain_messages():
        from gpusub.cli.editing import apply_edits, check_edits
        from gpusub.cli.inputs import Request, listed_names
        from gpusub.cli.outputs import check_out, prepare_out
        from gpusub.cli.printing import show_result
        from gpusub.cli.samples import read_for_model

        check_out(out, keep=keep, by=by, annotate=annotate)
        names = [(int(number), text) for number, text in (each.split("=", 1) for each in name)]
        check_edits(model := _loaded(result, verbose, memory_limit), split, merge, names)
        dialect["matrix"] = dialect["matrix"] or _fitted_matrix(result)
        request = Request(label=label, keep=listed_names(keep), by=by, dialect=dialect)
        data = read_for_model(model, files, request)
        if out is not None:
            data = prepare_out(out, data, annotate)
        model, changes = apply_edits(model, data.X, split, merge, names)
        for line in changes:
            note(line)
        show_result(model, data, out=out, as_json=as_json, tree=tree, matrix=dialect["matrix"])


@click.command()
@click.argument("method", type=click.Choice([str(command.name) for command in METHODS]))
@click.argument("file", type=_PATH)
@click.option("--rows", type=int, help="[default: the paper's]")
@click.option("--columns", type=int, help="[default: the paper's]")
@click.option("--seed", default=0, show_default=True)
def generate(method: str, file: Path, rows: int | None, columns: int | None, seed: int) -> None:
    """Write a synthetic table for METHOD to FILE, and its clusters to a .true file.

    FILE ends in .csv, .parquet or .npy.
    """
    with plain_messages():
        import numpy as np
        import pandas as pd

        from gpusub import datasets
        from gpusub.io.atomic import prepare_folder, write_together
        from gpusub.io.truth import true_text

        if file.suffix not in (".csv", ".parquet", ".npy"):
            raise ValueError(f"{file} must end in .csv, .parquet or .npy.")
        prepare_folder(file.parent)
        shape = {k: v for k, v in (("n_samples", rows), ("n_features", columns)) if v is not None}
        X, _, clusters = getattr(datasets, f"make_{method}")(**shape, random_state=seed)
        content, truth = io.BytesIO(), file.with_suffix(".true")
        if file.suffix == ".npy":
            np.save(content, X)
        else:
            getattr(pd.DataFrame(X).add_prefix("x"), f"to_{file.suffix[1:]}")(content, index=False)
        files = {
            file.name: content.getvalue(),
            truth.name: true_text(clusters, X.shape[1]).encode(),
        }
        write_together(file.parent, files)
        note(
            f"Wrote {X.shape[0]} rows and {X.shape[1]} columns to {file}, and the truth to {truth}."
        )


@click.command()
@click.argument("result", type=_PATH)
@click.argument("truth", type=_PATH)
@click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
def evaluate(result: Path, truth: Path, as_json: bool) -> None:
    """Score RESULT against TRUTH.

    Each is a .true file, a saved model, or the folder of --out. Columns are compared by position.
    """
    with plain_messages():
        from gpusub import metrics
        from gpusub.io import load

        def read(path: Path) -> tuple[list[Any], float]:
            if path.suffix == ".true":
                return metrics.read_true(path), float("inf")
            model = load(_model_file(path))
            return model.clusters_, len(model.labels_)

        (found, n_rows), (true, _) = read(result), read(truth)
        if (last := max((c.rows.max(initial=0) for c in true), default=0)) >= n_rows:
            raise ValueError(
                f"{truth} names row {last}, but {result} has {n_rows} rows. Are they of one table?"
            )
        scores = {
            name: getattr(metrics, name)(true, found) for name in ("e4sc", "f1", "rnia", "ce")
        }
        pairwise = ("pairwise_precision", "pairwise_recall", "pairwise_f")
        scores |= zip(pairwise, metrics.pairwise_scores(true, found), strict=True)
        lines = (
            f"{n:<20}{v:.3f}" + "  (0 is best)" * (n in ("rnia", "ce")) for n, v in scores.items()
        )
        click.echo(json.dumps(scores) if as_json else "\n".join(lines))
