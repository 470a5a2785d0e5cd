"""The folder of ``--out``."""

import json
import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import click
import pandas as pd

from gpusub.backends.types import Ints
from gpusub.cli.inputs import Input
from gpusub.cli.messages import note, notes, warn
from gpusub.io.atomic import prepare_folder, write_together
from gpusub.io.models import write_model
from gpusub.io.ply import write_ply
from gpusub.io.results import cluster_names, name_column, row_notes, write_labels
from gpusub.io.row_file import write_rows
from gpusub.io.sample_file import count_samples, write_samples

Files = dict[str, bytes | Callable[[BinaryIO], None]]


def check_out(out: Path | None, **flags: Any) -> None:
    """Refuse flags that only add to the folder of ``--out``, if there is none."""
    effects = {"keep": "copies columns into rows.csv", "by": "counts rows for samples.csv"}
    for flag, value in flags.items():
        if value and out is None:
            raise ValueError(f"--{flag} {effects[flag]}, which --out writes. Add --out DIR.")


def prepare_out(out: Path, data: Input) -> None:
    """Refuse, before a long fit, a folder that cannot take the result or where it is an input."""
    written = ["samples.csv"] * bool(data.by)
    inputs = {Path(file.path).resolve() for file in data.files}
    for name in written:
        if (out / name).resolve() in inputs:
            raise ValueError(f"{out / name} is an input. Choose another folder for --out.")
    prepare_folder(out)
    if old := [n for n in ("samples.csv",) if (out / n).exists() and n not in written]:
        warn(f"{out} also holds {', '.join(old)}, which this command does not renew.")


def label_files(
    model: Any, data: Input, labels: Ints, columns: dict[str, Callable[[slice], Any]]
) -> tuple[Files, pd.DataFrame | None]:
    """Return the files that both a fit and ``predict`` write, and the counts of the samples."""
    names, keys = cluster_names(model.clusters_), data.row_keys(model)
    files: Files = {
        "labels.csv": partial(write_labels, labels),
        "rows.csv": partial(write_rows, keys, labels, name_column(names, labels) | columns),
    }
    counts = data.by and count_samples(keys, *data.by, labels, names)
    if counts is not None:
        files["samples.csv"] = partial(write_samples, counts)
    return files, counts


def write_result(
    out: Path, model: Any, data: Input, record: dict[str, Any], headlines: list[str]
) -> None:
    """Write a fitted model's labels, clusters, report and saved file."""
    from matplotlib.colors import to_rgba_array

    from gpusub.plot._parts import GREY, colour
    from gpusub.report import report_html

    files, counts = label_files(model, data, model.labels_, row_notes(model, data.X))
    first, n_more = data.files[0].path, len(data.files) - 1
    source = "standard input" if first == "-" else Path(first).name
    page = report_html(
        model,
        data.X,
        source=source + f" and {n_more} more file{'s' * (n_more > 1)}" * bool(n_more),
        command=_command(),
        headlines=headlines,
        notes=notes(),
        keys=data.row_keys(model),
        classes=data.classes,
        stability=[cluster.get("stability") for cluster in record["clusters"]],
        samples=counts,
    )
    text = json.dumps(record, indent=2, ensure_ascii=False) + "\n"
    files["clusters.json"] = text.encode(errors="replace")
    files["report.html"] = page.encode(errors="replace")
    if data.points is not None:
        colours = to_rgba_array([*map(colour, range(len(model.clusters_))), GREY])
        files["clusters.ply"] = partial(write_ply, data.points, model.labels_, colours[:, :3])
    if data.has_set_limit:  # It was not the user's, so it is not saved.
        model.memory_limit = None
    write_together(out, files | {"model.gpusub": partial(write_model, model)})
    note(f"Open {out / 'report.html'} to see the clusters.")


def _command() -> str:
    """Return the running command, with its seed."""
    context, words = click.get_current_context(), []
    for option in context.command.params:
        name = str(option.name)
        given = context.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE
        value = context.params[name]
        values = value if isinstance(value, tuple) else [value]  # A tuple is a repeated flag's.
        if isinstance(value, bool):
            words += [(option.opts if value else option.secondary_opts)[0]] if given else []
        elif isinstance(option, click.Argument):
            words += map(str, values)
        elif given or name == "seed":
            for each in values:
                text = ",".join(map(str, each)) if isinstance(each, list) else str(each)
                words += [option.opts[0], text]
    return shlex.join(["gpusub", str(context.command.name), *words])
