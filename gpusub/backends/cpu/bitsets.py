"""An index of a table's rows: 8-bit codes, and cumulative bitsets for each column."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusub._types import Floats, Ints
from gpusub.backends.binning import N_CODES, bin_shift, code_map, probe_rows
from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.intrinsics import LANES, popcount
from gpusub.backends.cpu.threads import Threads

# Below this, rows are copied side by side, where the cache and vector loads reach them best.
_COPY_BYTES = 16 << 20
_SMALL_INDEX_BYTES = 16 << 20


class Index(NamedTuple):
    """Position i of the index is row ``rows[i]`` of ``values``."""

    values: Floats
    rows: Ints
    origin: Floats
    scale: Floats
    shift: int  # bin = code >> shift
    codes: NDArray[np.uint8]  # positions by columns, padded to whole vectors
    below: NDArray[np.uint64]  # [j, b]: the positions whose bin in column j is less than b
    n_below: Ints  # the popcounts of `below`


def build_index(values: Floats, rows: Ints, threads: Threads) -> Index:
    """Index some rows of a table."""
    n, d = len(rows), values.shape[1]
    shift = bin_shift(n * d, max(values.nbytes // 2, _SMALL_INDEX_BYTES))
    if n * d * values.itemsize <= _COPY_BYTES and (
        n < len(values) or not values.flags.c_contiguous
    ):
        values, rows = np.ascontiguousarray(values[rows]), np.arange(n)
        values.flags.writeable = False
    n_edges, n_words = (N_CODES >> shift) + 1, -(-n // 64)
    index = Index(
        values,
        np.array(rows, dtype=np.int64),
        *code_map(values[rows[probe_rows(n)]]),
        shift,
        np.zeros((n, -(-d // LANES) * LANES), dtype=np.uint8),
        np.zeros((d, n_edges, n_words), dtype=np.uint64),
        np.zeros((d, n_edges), dtype=np.int64),
    )
    threads.map(lambda a, b: _encode(index, a, b), n_words, 8 * 64 * d)
    threads.map(lambda a, b: _accumulate(index.below, index.n_below, a, b), d, n_edges * n_words)
    return index


@inline
def code_of(value: float, origin: float, scale: float) -> int:
    """A value's code; 0 for NaN."""
    place = (value - origin) * scale
    place = place if place > 0.0 else 0.0
    return int(place if place < N_CODES - 1.0 else N_CODES - 1.0)


@kernel
def _encode(index: Index, first_word: int, last_word: int) -> None:
    values, rows, origin, scale, shift, codes, below, _ = index
    for word in range(first_word, last_word):
        start, stop = word * 64, min(word * 64 + 64, len(rows))
        for j in range(values.shape[1]):
            for i in range(start, stop):
                value = values[rows[i], j]
                code = code_of(value, origin[j], scale[j])
                codes[i, j] = code
                # A missing value is in no bitset.
                below[j, (code >> shift) + 1, word] |= np.uint64(value == value) << np.uint64(
                    i % 64
                )


@kernel
def _accumulate(below: NDArray[np.uint64], n_below: Ints, first: int, last: int) -> None:
    for j in range(first, last):
        for edge in range(1, below.shape[1]):
            here, before = below[j, edge], below[j, edge - 1]
            count = 0
            for word in range(len(here)):
                here[word] |= before[word]
                count += popcount(here[word])
            n_below[j, edge] = count
