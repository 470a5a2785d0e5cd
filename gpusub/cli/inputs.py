"""A file as a method's input: read whole, read in blocks, or read by Dask's workers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from sklearn.utils import get_tags

from gpusub.cli.columns import JUDGED_ROWS, kinds_of, usable_numbers
from gpusub.cli.messages import warn
from gpusub.io.reading import checked_columns, chosen_columns, parse, refusing_skip
from gpusub.io.row_file import RowKeys
from gpusub.tables.files import TableFile, open_file
from gpusub.tables.memory import MemoryBudget
from gpusub.tables.reader import RowReader, Units

_HEAD_CELLS = 1 << 20


@dataclass(frozen=True)
class Input:
    """The columns to cluster, their first rows or all, and the column to score against."""

    X: Any
    head: pd.DataFrame
    classes: pd.Series | None
    keys: RowKeys
    order: list[str]  # all of the file's columns

    def row_keys(self, model: Any) -> RowKeys:
        """With the columns that a fitted model has itself found to be identifiers."""
        wanted = {*self.keys.names, *model._left_out()}
        return self.keys._replace(names=[name for name in self.order if name in wanted])

    def scaled(self, units: Units | None) -> Any:
        """``(X - origin) / unit``, computed only where ``X`` is in memory already."""
        if units is None:
            return self.X
        if isinstance(self.X, RowReader):
            return replace(self.X, units=units)
        if isinstance(self.X, pd.DataFrame):
            return _scaled(self.X, units)
        return self.X.map_partitions(_scaled, units)


def _scaled(frame: pd.DataFrame, units: Units) -> pd.DataFrame:
    return (frame.astype(float) - units[0]) / units[1]


@contextmanager
def connected(scheduler: str | None) -> Iterator[None]:
    """Make the cluster at an address Dask's default."""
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


def read_input(
    model: Any,
    file: str,
    *,
    columns: Sequence[str] | None,
    exclude: Sequence[str] = (),
    label: str | None = None,
    keep: Sequence[str] = (),
    on_dask: bool,
    dialect: dict[str, Any],
    as_fitted: bool = False,
) -> Input:
    """The columns of a file that suit a model. Those ``as_fitted`` are taken as they are."""
    exclude = [name for name in exclude if name != label]
    in_blocks = on_dask or model.memory_limit is not None
    if in_blocks and (opened := open_file(file)) is not None:
        refusing_skip(opened, dialect["skip_rows"])
        head, classes = _head(opened, columns, exclude, label)
        head = usable_numbers(head, file, chosen=columns is not None)
        others = opened.head([name for name in opened.names if name not in head], JUDGED_ROWS)
        order = [*opened.keys, *opened.names]
        keys = RowKeys(None, _key_names(file, order, opened.keys, others, keep), opened.spelled)
        return Input(_in_blocks(opened, list(head), model, on_dask), head, classes, keys, order)
    if in_blocks:
        warn(f"{file} is read whole first. Only plain .npy and Parquet files are read in blocks.")
    categorical, labels = get_tags(model).input_tags.categorical, [] if label is None else [label]
    parsed, wanted = parse(file, **dialect), None if columns is None else [*columns, *labels]
    frame, classes = checked_columns(file, parsed, wanted, exclude, categorical or labels), None
    if label is not None:
        chosen_columns(file, frame, None, (), labels)
        classes = frame[label] if label in frame else frame.index.to_series()
        frame = frame.drop(columns=label, errors="ignore")
    if not categorical and not as_fitted:
        frame = usable_numbers(frame, file, chosen=columns is not None)
    order, others = [*parsed.keys, *parsed.frame], parsed.frame.drop(columns=list(frame))
    keys = RowKeys(parsed.lines, _key_names(file, order, parsed.keys, others, keep), parsed.spelled)
    return Input(_sent(frame) if on_dask else frame, frame, classes, keys, order)


def for_model(
    model: Any, file: str, keep: Sequence[str], on_dask: bool, dialect: dict[str, Any]
) -> Input:
    """The columns of a file that a model was fitted on: by name, if it has names."""
    names = list(getattr(model, "feature_names_in_", ())) or None
    data = read_input(
        model,
        file,
        columns=names,
        keep=keep,
        on_dask=on_dask,
        dialect=dialect,
        as_fitted=bool(names),
    )
    if names:
        return data
    if isinstance(data.X, RowReader):
        return replace(data, X=replace(data.X, names=None))
    return replace(data, X=data.X.to_dask_array() if on_dask else data.X.to_numpy())


def listed_names(values: Sequence[str]) -> list[str]:
    """The names in a flag that takes ``A,B`` and may be repeated."""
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


def _in_blocks(file: TableFile, names: list[str], model: Any, on_dask: bool) -> Any:
    if not on_dask:
        return file.stored(names, MemoryBudget(model.memory_limit))
    from gpusub.tables.dask.frames import read_by_workers

    return read_by_workers(file.partitions(names), names, file.dtype(names))


def _sent(frame: pd.DataFrame) -> Any:
    from gpusub.tables.dask.frames import sent_to_workers

    return sent_to_workers(frame)
