"""Writing of the result folder that ``--out`` names."""

import json
import os
import re
import shlex
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import click
import pandas as pd

from gpusub.backends.types import Ints
from gpusub.base.progress import Progress
from gpusub.cli.inputs import Input, InputFile
from gpusub.cli.messages import note, notes, warn
from gpusub.io.atomic import prepare_folder, write_together
from gpusub.io.copies import write_copy
from gpusub.io.models import write_model
from gpusub.io.ply import write_ply
from gpusub.io.results import cluster_names, name_column, row_notes, write_labels
from gpusub.io.row_file import write_rows
from gpusub.io.sample_file import count_samples, write_samples

Files = dict[str, bytes | Callable[[BinaryIO], None]]


def check_out(out: Path | None, **flags: Any) -> None:
    """Refuse flags that only add to the folder of ``--out``, if there is none."""
    effects = {
        "keep": "copies columns into rows.csv",
        "by": "counts rows for samples.csv",
        "annotate": "puts copies in annotated/",
    }
    for flag, value in flags.items():
        if value and out is None:
            raise ValueError(f"--{flag} {effects[flag]}, which --out writes. Add --out DIR.")


def prepare_out(out: Path, data: Input, annotate: bool) -> Input:
    """Check the result folder before the fit, and plan the copies of ``--annotate``."""
    copies = _plan_copies(data.files) if annotate else {}
    written = [*copies, *["samples.csv"] * bool(data.by)]
    inputs = {Path(file.path).resolve() for file in data.files}
    for name in written:
        if (out / name).resolve() in inputs:
            raise ValueError(f"{out / name} is an input. Choose another folder for --out.")
    prepare_folder(out / "annotated" if copies else out)
    held = [*out.glob("samples.csv"), *sorted(out.glob("annotated/*"))]
    if old := [path for path in held if path.relative_to(out).as_posix() not in written]:
        more = f" and {len(old) - 1} more" * (len(old) > 1)
        warn(f"This command does not renew {old[0]}{more}, which may have other clusters.")
    return replace(data, copies=copies)


def _plan_copies(files: list[InputFile]) -> dict[str, tuple[InputFile, slice]]:
    """Return the name of each annotated copy, with its file and that file's rows."""
    copies, others, start = dict[str, tuple[InputFile, slice]](), [], 0
    for file in files:
        rows = slice(start, start := start + file.n_rows)
        # A copy is not packed.
        name = "annotated/" + re.sub(r"\.(gz|bz2|xz|zst|zip)$", "", Path(file.path).name)
        if file.copied_as is None or not os.path.isfile(file.path):
            others.append(file.path)
        elif name in copies:
            raise ValueError(
                f"{copies[name][0].path} and {file.path} would both be copied to {name}. "
                "Rename one, or drop --annotate."
            )
        else:
            copies[name] = file, rows
    if others:
        said = f"--annotate copies FCS, .h5ad, LAS and LAZ files on disk, not {', '.join(others)}."
        if not copies:
            raise ValueError(f"{said} Drop it: rows.csv has each row's cluster.")
        warn(said)
    return copies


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
    for name, (file, rows) in data.copies.items():
        files[name] = partial(write_copy, file.path, str(file.copied_as), labels[rows], names)
    return files, counts


def write_files(out: Path, files: Files, verbose: bool) -> None:
    """Write all files or none, with a progress bar."""
    with Progress(verbose, "gpusub", "files") as bar:
        bar.begin("writing", len(files))
        write_together(out, files, bar.update)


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
    write_files(out, files | {"model.gpusub": partial(write_model, model)}, model.verbose)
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
