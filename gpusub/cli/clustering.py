"""The body of the clustering commands: reading files, fitting and reporting."""

import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import get_tags

import gpusub
from gpusub import metrics
from gpusub.cli.columns import warn_of_unlike_units
from gpusub.cli.inputs import Input, Request, connected, listed_names
from gpusub.cli.messages import note
from gpusub.cli.outputs import check_out, prepare_out
from gpusub.cli.printing import show_result
from gpusub.cli.samples import read_samples
from gpusub.cli.scaling import scaling
from gpusub.cli.starting import is_quicker_in_numpy
from gpusub.tables.memory import MemoryBudget

_COFACTOR = 5.0  # usual in mass cytometry (Bendall et al. 2011)


def cluster_files(
    estimator: str,
    arguments: dict[str, Any],
    *,
    files: Sequence[str],
    columns: Sequence[str],
    exclude: Sequence[str],
    label: str | None,
    keep: Sequence[str],
    by: str | None,
    annotate: bool,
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
    """Read the files, fit the named estimator, and print and write its result."""
    model = getattr(gpusub, estimator)(
        **{name: value for name, value in arguments.items() if value is not None},
        random_state=seed,
        backend=backend,
        n_jobs=n_jobs,
        verbose=sys.stderr.isatty() if verbose is None else verbose,
    )
    model._check_arguments()
    check_out(out, keep=keep, by=by, annotate=annotate)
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
        request = Request(
            columns=listed_names(columns) or None,
            exclude=listed_names(exclude),
            label=label,
            keep=listed_names(keep),
            by=by,
            categories=listed_names(categories) if model._takes_levels() else None,
            on_dask=scheduler is not None,
            dialect=dialect,
        )
        data = read_samples(model, files, request)
        if out is not None:
            data = prepare_out(out, data, annotate)
        if data.X is data.head and not stability and is_quicker_in_numpy(model, data.X.shape):
            model.set_params(backend="portable")
        _fit(model, data, scale, cofactor or _COFACTOR)
        stable = metrics.stability(model, data.X, random_state=seed) if stability else None
        show_result(
            model,
            data,
            out=out,
            as_json=as_json,
            tree=tree,
            matrix=dialect["matrix"],
            stable=stable,
        )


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
