"""Reading of a file as a method's input: whole, in blocks, or by Dask's workers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from sklearn.utils import get_tags

from gpusub.cli.columns import JUDGED_ROWS, category_names, kinds_of, listed_kinds, usable_numbers
from gpusub.cli.messages import warn
from gpusub.io.delimited import Dialect
from gpusub.io.reading import checked_columns, chosen_columns, parse, refusing_skip
from gpusub.io.row_file import RowKeys
from gpusub.tables.files import TableFile, open_file
from gpusub.tables.memory import MemoryBudget
from gpusub.tables.reader import RowReader
from gpusub.tables.units import Units, frame_in_units

_HEAD_CELLS = 1 << 20


@dataclass(frozen=True, kw_only=True)
class Request:
    """The flags that say which columns of each file are read, and how."""

    dialect: dict[str, Any]
    columns: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    label: str | None = None
    keep: Sequence[str] = ()
    by: str | None = None
    categories: Sequence[str] | None = None  # None if the method takes none
    on_dask: bool = False
    as_fitted: bool = False  # The columns are a model's, and are taken as they are.
    is_sample: bool = False  # One of several files is read whole, and may lack what is excluded.


class InputFile(NamedTuple):
    """One of the files that an input's rows came from."""

    path: str
    n_rows: int
    copied_as: str | None = None  # as in Parsed


@dataclass(frozen=True)
class Input:
    """A command's table, with its key columns, its source files and any true labels."""

    X: Any
    head: pd.DataFrame
    classes: pd.Series | None
    keys: RowKeys
    order: list[str]  # all of the file's columns
    files: list[InputFile]
    points: pd.DataFrame | None = None  # x, y and z, if the file is a point cloud
    by: tuple[str, str] | None = None  # the key column that samples.csv counts by, and its title
    # For --annotate: each copy's name in the result, its file, and that file's rows.
    copies: dict[str, tuple[InputFile, slice]] = field(default_factory=dict)
    has_set_limit: bool = False  # The model's memory_limit was set for this table's sake.

    def row_keys(self, model: Any) -> RowKeys:
        """Return the key columns, with those that a fitted model left out as identifiers."""
        wanted = {*self.keys.names, *model._left_out()}
        return self.keys._replace(names=[name for name in self.order if name in wanted])

    def scaled(self, units: Units | None) -> Any:
        """Return ``X`` in the given units. A table that is not in memory is scaled lazily."""
        if units is None:
            return self.X
        if isinstance(self.X, RowReader):
            return replace(self.X, units=units)
        if isinstance(self.X, pd.DataFrame):
            return frame_in_units(self.X, units)
        return self.X.map_partitions(partial(frame_in_units, units=units))


@contextmanager
def connected(scheduler: str | None) -> Iterator[None]:
    """Connect to the Dask scheduler at an address, if one is given, as the default client."""
    if scheduler is None:
        yield
        return
    try:
        from gpusub.tables.dask.frames import connection
    except ImportError:
        raise ValueError(
            '--scheduler needs Dask. In a clone of gpusub, run pip install ".[dask]".'
        ) from None
    with connection(scheduler) as has_worker:
        if not has_worker:
            warn(f'Waiting for a worker. Start one with "dask worker {scheduler}".')
        yield


def read_input(model: Any, file: str, request: Request) -> Input:
    """Read the columns of a file that suit a model."""
    columns, label, categories = request.columns, request.label, request.categories
    dialect, on_dask, by = request.dialect, request.on_dask, request.by
    keep = [*request.keep, by] if by else request.keep
    # The column of --by is not clustered, unless it is asked for.
    unasked = [by] if by and by not in [*(columns or ()), *(categories or ())] else []
    exclude = [name for name in [*request.exclude, *unasked] if name != label]
    if columns is not None and categories and list(categories) != ["all"]:
        columns = [*columns, *categories]
    dialect = dialect | {"na_values": listed_names(dialect["na_values"])}
    in_blocks = (on_dask or model.memory_limit is not None) and not request.is_sample
    if in_blocks and not dialect["matrix"] and (opened := open_file(file)) is not None:
        refusing_skip(opened, dialect["skip_rows"])
        if dialect["na_values"]:
            raise ValueError(
                "--na-values needs the file read whole. Drop it, or --memory-limit and --scheduler."
            )
        exclude = [name for name in exclude if name not in opened.keys]
        head, classes = _head(opened, columns, exclude, label)
        categories = categories and category_names(head, file, categories)
        head = usable_numbers(head, file, chosen=columns is not None, categories=categories)
        others = opened.head([name for name in opened.names if name not in head], JUDGED_ROWS)
        order = [*opened.keys, *opened.names]
        keys = RowKeys(None, _key_names(file, order, opened.keys, others, keep), opened.spelled)
        X = _in_blocks(opened, list(head), list(categories or ()), model, on_dask)
        return Input(X, head, classes, keys, order, [InputFile(file, opened.n_rows)])
    if in_blocks:
        warn(f"{file} is read whole first. Only plain .npy and Parquet files are read in blocks.")
    categorical, labels = get_tags(model).input_tags.categorical, [] if label is None else [label]
    named = None if columns is None else [*columns, *labels, *keep]
    parsed = parse(file, Dialect(**dialect), named)
    if request.is_sample or parsed.is_partial:
        exclude = [name for name in exclude if name in parsed.frame]
    if columns is None and parsed.is_cloud and type(model).__name__ == "CASH":
        columns = list("xyz")
    wanted = None if columns is None else [*columns, *labels]
    categories = categories and category_names(parsed.frame, file, categories)
    asked = {*(columns or ()), *labels, *(categories or ()), *exclude}
    if aside := {j: kind for j, kind in parsed.aside.items() if j not in asked and columns is None}:
        warn(f"Left out: {listed_kinds(aside)}. To use such numbers, list them in --columns.")
        exclude = [*exclude, *aside]
    text = categorical or [*labels, *(categories or ())]
    frame, classes = checked_columns(file, parsed, wanted, exclude, text), None
    if label is not None:
        chosen_columns(file, frame, None, (), labels)
        classes = frame[label] if label in frame else frame.index.to_series()
        frame = frame.drop(columns=label, errors="ignore")
    if not categorical and not request.as_fitted:
        frame = usable_numbers(frame, file, chosen=columns is not None, categories=categories)
        if categories is not None:
            frame = _typed(frame, categories)
    order, others = [*parsed.keys, *parsed.frame], parsed.frame.drop(columns=list(frame))
    keys = RowKeys(parsed.lines, _key_names(file, order, parsed.keys, others, keep), parsed.spelled)
    points = parsed.frame[list("xyz")] if parsed.is_cloud else None
    files = [InputFile(file, len(frame), parsed.copied_as)]
    return Input(sent(frame) if on_dask else frame, frame, classes, keys, order, files, points)


def listed_names(values: Sequence[str]) -> list[str]:
    """Return the names in a flag that takes ``A,B`` and may be repeated."""
    return [name.strip() for value in values for name in value.split(",") if name.strip()]


def _key_names(
    file: str, order: list[str], index: Sequence[str], unused: pd.DataFrame, keep: Sequence[str]
) -> list[str]:
    chosen_columns(file, pd.DataFrame(columns=order), keep, (), ())
    return [*index, *kinds_of(unused), *keep]


def _head(
    file: TableFile, columns: Sequence[str] | None, exclude: Sequence[str], label: str | None
) -> tuple[pd.DataFrame, pd.Series | None]:
    labels = [] if label is None else [label]
    names = chosen_columns(file.path, pd.DataFrame(columns=file.names), columns, exclude, labels)
    names = [name for name in names if name != label]
    head = (
        file.head(names, max(_HEAD_CELLS // len(names), JUDGED_ROWS)) if names else pd.DataFrame()
    )
    return head, None if label is None else file.head(labels, file.n_rows)[label]


def _typed(frame: pd.DataFrame, categories: Sequence[str]) -> pd.DataFrame:
    """Give the named columns the dtype ``category``, and turn other booleans into numbers."""
    kinds = {name: "uint8" for name, kind in frame.dtypes.items() if kind.kind == "b"}
    kinds |= {name: "category" for name in categories if name in frame}
    return frame.astype(kinds) if kinds else frame


def _in_blocks(
    file: TableFile, names: list[str], categories: list[str], model: Any, on_dask: bool
) -> Any:
    if not on_dask:
        levels = {j: model._levels.get(j) for j, name in enumerate(names) if name in categories}
        return file.with_levels(names, MemoryBudget(model.memory_limit), levels)
    from gpusub.tables.dask.frames import read_by_workers

    dtype = file.dtype([name for name in names if name not in categories])
    return read_by_workers(file.partitions(names, categories), names, dtype, categories)


def sent(frame: pd.DataFrame) -> Any:
    """Send a table to Dask's workers."""
    from gpusub.tables.dask.frames import sent_to_workers

    return sent_to_workers(frame)
