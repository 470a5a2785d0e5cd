"""The executor for tables on Dask, which schedules tasks and recomputes lost blocks."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from array_api_compat import array_namespace
from dask.delayed import Delayed, delayed

from gpusub.backends import Cost, Matrix, device_of, on_other_library, one_blas_thread, open_matrix
from gpusub.backends.choice import stays_on_device
from gpusub.backends.errors import GpuFailure
from gpusub.backends.foreign import cudf_floats, is_cudf, where_it_is_read
from gpusub.backends.types import Array, Floats, Ints
from gpusub.tables.block import Block, Expression
from gpusub.tables.executor import FAN_IN, Executor, Handle, Task, value_of
from gpusub.tables.memory import MemoryBudget
from gpusub.tables.reader import host_floats
from gpusub.tables.table import Survey, Table, join_surveys, survey_block
from gpusub.tables.units import Units, in_units


class BlockOptions(NamedTuple):
    """The options with which a worker turns a partition into a block."""

    dtype: Any
    units: Units | None
    backend: str
    n_jobs: int | None
    cost: Callable[[int], Cost] | None  # of a fit of some rows; else None

    def open(self, values: Array, n_rows: int, n_jobs: int | None) -> Matrix:
        """Return ``values`` on the back end that this machine chooses for a fit of ``n_rows``."""
        return open_matrix(values, self.backend, n_jobs, self.cost(n_rows) if self.cost else None)


def dask_table(X: Any, options: BlockOptions, memory: MemoryBudget) -> Table:
    """Return a ``Table`` whose blocks are the partitions of a Dask array or DataFrame."""
    executor = DaskExecutor(X, options)
    return Table(executor, executor.survey, memory)


class DaskExecutor(Executor):
    """An executor that runs tasks on Dask's active scheduler. Its handles are ``Delayed``."""

    def __init__(self, X: Any, options: BlockOptions) -> None:
        self.options = self.given = options
        self.parts = partitions(X)
        sources = [_task(partial(_HeldBlock.of, options), part) for part in self.parts]
        # Without workers, persisting would load the whole table into this process.
        persist = options.cost is not None and _has_client()
        self.blocks = dask.persist(*sources) if persist else sources
        self.filled = list(range(len(self.blocks)))
        survey = self.get(self.later(_survey, _join_surveys))
        if not survey.backends:
            raise ValueError("X must have rows and columns, but all its partitions are empty.")
        self.chunks = tuple(survey.sizes)
        self.filled = np.flatnonzero(self.chunks).tolist()
        self.survey = survey._replace(sizes=list(filter(None, self.chunks)))
        # Work on samples follows the partitions, so that `backend_` is true of it too.
        if len(survey.backends) == 1:
            self.options = options._replace(backend=min(survey.backends))
        # The client may lack the workers' GPUs, and every back end gives the same results.
        here = options._replace(backend="auto") if options.backend == "cuda" else options
        cell = np.zeros((1, 1), np.float64 if options.units else options.dtype)
        self.kernels = here.open(cell, sum(self.chunks), options.n_jobs)

    def later(self, task: Task | Mapping[int, Task], combine: Task, *handles: Handle) -> Handle:
        level = self._tasks(task, *handles)
        while len(level) > 1:
            groups = (level[i : i + FAN_IN] for i in range(0, len(level), FAN_IN))
            level = [_task(combine, group) for group in groups]
        return level[0]

    def each(self, task: Task) -> Iterator[Any]:
        return iter(dask.compute(*self._tasks(task)))

    def call(self, function: Task, *handles: Handle) -> Handle:
        return _task(function, *handles)

    def call_with_kernels(self, function: Task, *handles: Handle) -> Handle:
        task = partial(_with_kernels, self.options, sum(self.chunks), self.kernels.dtype, function)
        return _task(task, *handles)

    def keep(self, handle: Handle) -> Handle:
        return handle.persist()

    def get(self, handle: Handle) -> Any:
        return handle.compute()

    def labels(self, expression: Expression, starts: Ints, memory: MemoryBudget) -> Array:
        """Return the labels as a lazy Dask array, so that the workers need hold nothing."""
        meta, task = np.empty(0, np.int64), partial(_labels, expression, self.given)
        parts = zip(self.parts, self.chunks, strict=True)
        chunks = [da.from_delayed(_task(task, part), (n,), meta=meta) for part, n in parts]
        # Joining drops empty chunks, but `frame.assign` needs one for each partition.
        return da.concatenate(chunks).rechunk((self.chunks,))

    def _tasks(self, task: Task | Mapping[int, Task], *handles: Handle) -> list[Delayed]:
        tasks = task if isinstance(task, Mapping) else dict.fromkeys(range(len(self.filled)), task)
        return [
            _task(partial(_run, own), self.blocks[self.filled[number]], *handles)
            for number, own in tasks.items()
        ]


def partitions(X: Any) -> list[Delayed]:
    """Return a ``Delayed`` for each partition, rechunking an array into whole rows first."""
    if isinstance(X, da.Array):
        return list((X if X.numblocks[1] == 1 else X.rechunk({1: -1})).to_delayed().ravel())
    return list(X.to_delayed())


class _HeldBlock(Block):
    """A partition as a block. When Dask moves or spills it, only its values are pickled."""

    def __init__(self, values: Array, options: BlockOptions) -> None:
        self._values, self._options = values, options
        super().__init__(values.shape[0], max(self.__sizeof__() // 8, 1 << 16))

    @classmethod
    def of(cls, options: BlockOptions, part: Any) -> "_HeldBlock":
        if is_cudf(part := where_it_is_read(part, options.backend)):
            part = cudf_floats(part, options.dtype)
        if on_other_library(part):
            xp = array_namespace(part)
            with device_of(part):
                part = xp.astype(part, getattr(xp, np.dtype(options.dtype).name), copy=False)
        else:
            part = host_floats(part, options.dtype)
        return cls(in_units(part, options.units), options)

    def __reduce__(self) -> tuple[Any, ...]:
        return _HeldBlock, (self._values, self._options)

    def __sizeof__(self) -> int:
        n, d = self._values.shape
        return int(n * d * np.dtype(float if self._options.units else self._options.dtype).itemsize)

    @property
    def __cuda_array_interface__(self) -> Any:
        """The values' CUDA interface, by which dask-cuda accounts for device memory and spills."""
        return self._values.__cuda_array_interface__

    def fetch(self, rows: Ints) -> Floats:
        return super().fetch(rows) if on_other_library(self._values) else self._values[rows]

    def _open(self) -> Matrix:
        # A worker runs a task on each of its threads, so a task takes one unless told otherwise.
        return self._options.open(self._values, self.n_rows, self._options.n_jobs or 1)

    def _on_device(self, task: Task, *arguments: Any) -> Any:
        if self.n_rows == 0:
            return task(self, *arguments)
        with self.matrix.in_use():
            return task(self, *arguments)

    def _stays(self) -> bool:
        return self._matrix is None or stays_on_device(self._matrix, self._values)


def _task(function: Task, *handles: Any) -> Any:
    return delayed(function, name="gpusub", pure=False, traverse=False)(*handles)


def _has_client() -> bool:
    with suppress(ImportError, ValueError):
        from distributed import get_client

        return get_client().status == "running"
    return False


def _run(task: Task, block: Block, *handles: Any) -> Any:
    return block.run(task, *handles)


def _survey(block: Block) -> Survey:
    return survey_block(block) if block.n_rows else Survey([0], None, frozenset())  # type: ignore[arg-type]


def _join_surveys(parts: list[Survey]) -> Survey:
    sizes, filled = [n for part in parts for n in part.sizes], [p for p in parts if p.backends]
    return (join_surveys(filled) if filled else parts[0])._replace(sizes=sizes)


def _labels(expression: Expression, options: BlockOptions, part: Any) -> Ints:
    """Return a partition's labels, with a fallback to the CPU, since this runs after the fit."""
    try:
        block = _HeldBlock.of(options, part)
        return np.array(block.run(partial(value_of, expression)) if block.n_rows else [], np.int64)
    except GpuFailure:
        if options.backend != "auto":
            raise
    return _labels(expression, options._replace(backend="cpu"), part)


def _with_kernels(
    options: BlockOptions, n_rows: int, dtype: Any, function: Task, *values: Any
) -> Any:
    kernels = options.open(np.zeros((1, 1), dtype), n_rows, options.n_jobs)
    with kernels.in_use(), one_blas_thread():
        return function(kernels, *values)
