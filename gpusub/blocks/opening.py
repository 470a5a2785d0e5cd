"""Whether a table on this machine is taken whole or in blocks."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gpusub._types import Array
from gpusub.backends import Cost, open_table
from gpusub.backends.choice import streaming_plan
from gpusub.blocks.local import Streamed, Whole
from gpusub.blocks.memory import Allowance, row_bytes
from gpusub.blocks.stored import Stored
from gpusub.blocks.table import Blocks


@contextmanager
def open_local(
    source: Stored | Array, backend: str, n_jobs: int | None, cost: Cost, allowance: Allowance
) -> Iterator[Blocks]:
    """An array is taken whole. A stored table is too, if the limit and the device have room."""
    if isinstance(source, Stored):
        (n, d), row = source.shape, source.read(slice(1))
        fits = n * row_bytes(d) <= allowance.whole
        backend, size = streaming_plan(n * row.nbytes, backend, n_jobs, cost, fits=fits)
        if size is not None:
            kernels = open_table(np.array(row), backend, n_jobs)
            with kernels.in_use():
                yield Streamed(source, kernels, int(min(size, allowance.block)), allowance)
            return
        source = source.read(slice(None))
    table = open_table(source, backend, n_jobs, cost.seconds)
    with table.in_use():
        yield Whole(table, allowance)
