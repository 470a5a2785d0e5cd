"""Joining of several files into one table, with a ``sample`` column that names each row's file."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn.utils import get_tags

from gpusub.base.progress import Progress
from gpusub.cli.columns import JUDGED_ROWS
from gpusub.cli.inputs import Input, Request, read_input, sent
from gpusub.cli.messages import grouped_warnings
from gpusub.io.row_file import RowKeys
from gpusub.io.spool import Spool
from gpusub.tables.names import unique_names
from gpusub.tables.reader import RowReader, host_floats

_LARGE = 128 << 20  # bytes, from which a joined table stays on disk and is fitted in blocks
_LEAST_LIMIT = 256 << 20  # leaves room for the search's sample


def read_samples(model: Any, files: Sequence[str], request: Request) -> Input:
    """Read the files in turn, and join their rows by the names of their columns.

    A large table also gives the model a ``memory_limit``, if it has none.
    """
    if len(files) == 1:
        data = read_input(model, files[0], request)
        return _with_samples(data, request.by) if request.by else data
    names, parts = _sample_names(files), list[Input]()
    is_categorical = get_tags(model).input_tags.categorical
    each = replace(request, on_dask=False, is_sample=True)
    with grouped_warnings() as about, Progress(model.verbose, "gpusub", "files") as bar:
        bar.begin("reading", len(files))
        for file in files:
            with about(file):
                part = read_input(model, file, each)
            if parts:
                _check_columns(part, parts[0])
                _check_columns(parts[0], part)
            else:
                columns, named = list(part.X), request.categories or ()
                is_text = (
                    is_categorical | part.X.columns.isin(named) | (part.X.dtypes == "category")
                )
                text, numbers = list(part.X.columns[is_text]), list(part.X.columns[~is_text])
                spool = Spool(_numbers(part, numbers))
            spool = spool.extended(_numbers(part, numbers))
            parts.append(_without_numbers(part, text))
            bar.update(1)
    if unknown := set(request.exclude).difference(*(part.order for part in parts)):
        raise ValueError(f'No file has a column "{min(unknown)}". Take it out of --exclude.')
    size = len(spool) * len(numbers) * spool.dtype.itemsize
    sets_limit = size > _LARGE and model.memory_limit is None and not request.on_dask
    if sets_limit := sets_limit and model._takes_blocks:
        # A lower limit is slower. Libraries and labels take about the least limit beside it.
        model.memory_limit = max(size - _LEAST_LIMIT, _LEAST_LIMIT)
    in_blocks = model.memory_limit is not None and not (text or request.on_dask)
    frame = pd.DataFrame(spool[: JUDGED_ROWS if in_blocks else None], columns=numbers, copy=False)
    for name in text:
        frame.insert(columns.index(name), name, _stacked([part.X[name] for part in parts]))
    data = replace(_joined(frame, parts, names, request.by), has_set_limit=sets_limit)
    if in_blocks:
        dtype = np.float32 if spool.dtype == np.float32 else np.float64
        return replace(data, X=RowReader(spool, dtype, numbers))
    return replace(data, X=sent(frame)) if request.on_dask else data


def read_for_model(model: Any, files: Sequence[str], request: Request) -> Input:
    """Read the columns that a model was fitted on: by name, if it has names."""
    if names := list(getattr(model, "feature_names_in_", ())):
        categories = list(model._names(list(model._levels))) or None
        request = replace(request, columns=names, categories=categories, as_fitted=True)
        return read_samples(model, files, request)
    data = read_samples(model, files, request)
    if isinstance(data.X, RowReader):
        return replace(data, X=replace(data.X, names=None))
    return replace(data, X=data.X.to_dask_array() if request.on_dask else data.X.to_numpy())


def _sample_names(files: Sequence[str]) -> list[str]:
    """Return the files' names, with their folders if two names are the same."""
    seen: dict[str, str] = {}
    for file in files:
        if file != "-":
            os.stat(file)  # A mistyped last name fails before the first file is read.
        if (path := os.path.realpath(file)) in seen:
            raise ValueError(f"{file} is given twice, so its rows would count twice. Give it once.")
        seen[path] = file
    names = [Path(file).name for file in files]
    # A name may hold bytes that are no text.
    unique = names if len(set(names)) == len(names) else files
    return [name.encode(errors="replace").decode() for name in unique]


def _check_columns(part: Input, other: Input) -> None:
    """Refuse a file that does not give every column that another gives."""
    if lacking := [name for name in other.head if name not in part.head]:
        file, other_file, name = part.files[0].path, other.files[0].path, lacking[0]
        way_out = f"Add --exclude {','.join(lacking)!r}, or choose the columns with --columns."
        if name in part.order:
            raise ValueError(
                f'"{name}" holds measurements in {other_file}, but not in {file}. {way_out}'
            )
        raise ValueError(f'{file} has no column "{name}", which {other_file} has. {way_out}')


def _numbers(part: Input, numbers: list[str]) -> np.ndarray:
    """Return some columns of a file as an array, of their own type if they have one."""
    try:
        values = part.X[numbers].to_numpy()
        return host_floats(part.X[numbers], np.float64) if values.dtype == object else values
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{part.files[0].path} has text in a column of numbers ({error}). "
            "Correct it, or name such words in --na-values."
        ) from None


def _without_numbers(part: Input, text: list[str]) -> Input:
    """Return a file's input without its numeric columns, which are now in the spool."""
    names = list(dict.fromkeys([*part.keys.names, *text]))
    cells = list(part.keys.spelled(names)) if names else []
    n_rows = len(part.X)
    lines = np.arange(1, n_rows + 1) if part.keys.lines is None else part.keys.lines
    lines = lines.astype(np.min_scalar_type(lines.max(initial=0)))
    # Copies, since a view would keep the whole file in memory.
    return replace(
        part,
        X=part.X[text].copy(),
        head=pd.DataFrame(columns=part.X.columns),
        classes=None if part.classes is None else part.classes.copy(),
        keys=RowKeys(lines, part.keys.names, partial(_chosen_cells, cells, n_rows)),
        points=None if part.points is None else part.points.copy(),
    )


def _joined(frame: pd.DataFrame, parts: list[Input], samples: list[str], by: str | None) -> Input:
    """Join the files' keys, labels and points, and add the key column ``sample``."""
    order = list(dict.fromkeys(name for part in parts for name in part.order))
    # A file's own "sample" column becomes "sample.1".
    own = dict(zip(unique_names(["sample", *order])[1:], order, strict=True))
    wanted = {name for part in parts for name in part.keys.names}

    def spelled(names: Sequence[str]) -> Iterator[pa.Table]:
        for sample, part in zip(samples, parts, strict=True):
            (cells,) = part.keys.spelled([own.get(name, "") for name in names])
            name_cells = pa.repeat(sample, len(part.X))
            columns = (c if j in own else name_cells for j, c in zip(names, cells, strict=True))
            yield pa.table(list(columns), list(names))

    lines = np.concatenate([np.asarray(part.keys.lines) for part in parts])
    classes = [part.classes for part in parts if part.classes is not None]
    points = [part.points for part in parts if part.points is not None]
    return Input(
        frame,
        frame,
        _stacked(classes) if classes else None,
        RowKeys(lines, ["sample", *(j for j in own if own[j] in wanted)], spelled),
        ["sample", *own],
        [file for part in parts for file in part.files],
        pd.concat(points, ignore_index=True) if len(points) == len(parts) else None,
        by=(next((j for j in own if own[j] == by), "sample"), by or "sample"),
    )


def _with_samples(data: Input, by: str) -> Input:
    """Make a column of a single file its ``sample``, unless it has one of that name."""
    data = replace(data, by=(by, by))
    if "sample" in data.order:
        return data

    def with_sample(names: Sequence[str]) -> Iterator[pa.Table]:
        own = [by if name == "sample" else name for name in names]
        for cells in data.keys.spelled(list(dict.fromkeys(own))):
            yield pa.table([cells[name] for name in own], list(names))

    keys = RowKeys(data.keys.lines, ["sample", *data.keys.names], with_sample)
    return replace(data, keys=keys, order=["sample", *data.order])


def _chosen_cells(cells: list[pa.Table], n_rows: int, names: Sequence[str]) -> list[pa.Table]:
    """Return some key columns of one file, which are empty where it lacks them."""
    table, empty = pa.concat_tables(cells or [pa.table({})]), pa.nulls(n_rows, pa.string())
    return [pa.table([table[j] if j in table.column_names else empty for j in names], list(names))]


def _stacked(columns: list[pd.Series]) -> pd.Series:
    """Join a column's parts. It is all text if one file has numbers and another has words."""
    whole = pd.concat(columns, ignore_index=True)
    if pd.api.types.infer_dtype(whole).startswith("mixed"):
        whole = whole.map(
            lambda cell: cell if isinstance(cell, str) else str(cell).removesuffix(".0"), "ignore"
        )
    return whole.astype("category") if columns[0].dtype == "category" else whole
