"""Opening of a local table, either whole or in blocks."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gpusub.backends import Cost, open_matrix
from gpusub.backends.choice import streaming_plan
from gpusub.backends.types import Array
from gpusub.tables.local import streamed_table, whole_table
from gpusub.tables.memory import MemoryBudget, row_bytes
from gpusub.tables.reader import RowReader
from gpusub.tables.table import Table


@contextmanager
def open_local(
    source: RowReader | Array, backend: str, n_jobs: int | None, cost: Cost, memory: MemoryBudget
) -> Iterator[Table]:
    """Open an array as one block, and a stored table too if the limit and the device have room.

    Otherwise the stored table is read in blocks.
    """
    if isinstance(source, RowReader):
        (n, d), row = source.shape, source.read(slice(1))
        fits = n * row_bytes(d) <= memory.whole
        backend, size = streaming_plan(n * row.nbytes, backend, n_jobs, cost, fits=fits)
        if size is not None:
            kernels = open_matrix(np.array(row), backend, n_jobs)
            with kernels.in_use():
                yield streamed_table(source, kernels, int(min(size, memory.block)), memory)
            return
        source = source.read(slice(None))
    table = open_matrix(source, backend, n_jobs, cost)
    with table.in_use():
        yield whole_table(table, memory)
