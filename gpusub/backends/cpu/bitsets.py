"""An index of a table's rows: 8-bit codes, and cumulative bitsets for each column."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusub.backends.binning import N_CODES, bin_shift, code_map, probe_rows
from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.intrinsics import LANES, popcount
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.types import Floats, Ints

# Below this, rows are copied side by side, where the cache and vector loads reach them best.
_COPY_BYTES = 16 << 20
_SMALL_INDEX_BYTES = 16 << 20
_TILE_WORDS = 8  # of each bitset, written at once: a cache line
_TILE = 64 * _TILE_WORDS

Bytes = NDArray[np.uint8]


class Index(NamedTuple):
    """Position i of the index is row ``rows[i]`` of ``values``."""

    values: Floats
    rows: Ints
    origin: Floats
    scale: Floats
    shift: int  # bin = code >> shift
    codes: Bytes  # positions by columns, padded to whole vectors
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
    counts = threads.map(lambda a, b: _encode(index, a, b), -(-n // _TILE), 4 * _TILE * d)
    index.n_below[:] = sum(counts)
    return index


@inline
def code_of(value: float, origin: float, scale: float) -> int:
    """A value's code; 0 for NaN."""
    place = (value - origin) * scale
    place = place if place > 0.0 else 0.0
    return int(place if place < N_CODES - 1.0 else N_CODES - 1.0)


@kernel
def _encode(index: Index, first_tile: int, last_tile: int) -> Ints:
    """Fill in some tiles' codes and bitsets, and give their part of ``n_below``."""
    values, rows, origin, scale, shift, codes, below, n_below = index
    d, n_edges, n_words = below.shape
    counts = np.zeros_like(n_below)
    edges, bits = np.empty((_TILE, d), np.uint8), np.empty((n_edges, _TILE_WORDS), np.uint64)
    for tile in range(first_tile, last_tile):
        start, word = tile * _TILE, tile * _TILE_WORDS
        size = min(_TILE, len(rows) - start)
        for i in range(size):
            _encode_row(values[rows[start + i]], origin, scale, shift, codes[start + i], edges[i])
        edges[size:] = 0
        for j in range(d):
            bits[:] = 0
            for bit in range(64):
                # Words take turns, so that no store has to wait for the one before.
                for w in range(_TILE_WORDS):
                    bits[edges[64 * w + bit, j], w] |= np.uint64(1) << np.uint64(bit)
            bits[0] = 0
            for edge in range(1, n_edges):
                count = 0
                for w in range(_TILE_WORDS):
                    bits[edge, w] |= bits[edge - 1, w]
                    count += popcount(bits[edge, w])
                counts[j, edge] += count
                for w in range(min(_TILE_WORDS, n_words - word)):
                    below[j, edge, np.uint64(word + w)] = bits[edge, w]
    return counts


@inline
def _encode_row(
    row: Floats, origin: Floats, scale: Floats, shift: int, codes: Bytes, edges: Bytes
) -> None:
    """Each value's code, and the first edge above its bin. Edge 0 takes the missing values."""
    for j in range(len(row)):
        code = np.int32(code_of(row[j], origin[j], scale[j]))
        codes[j] = code
        edges[j] = (code >> shift) + 1 if row[j] == row[j] else 0
