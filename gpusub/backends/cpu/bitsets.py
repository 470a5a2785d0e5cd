"""An index of a table's rows: 8-bit codes, and cumulative bitsets for each column."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusub.backends.binning import N_CODES, bin_shift, code_map, probe_rows
from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.intrinsics import LANES, popcount
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.types import Floats, Ints

_LEAST_INDEX_BYTES = 16 << 20
_TILE_WORDS = 8  # of each bitset, written at once: a cache line
_TILE = 64 * _TILE_WORDS

Bytes = NDArray[np.uint8]


class Index(NamedTuple):
    """A table with its codes and bitsets."""

    values: Floats
    origin: Floats
    scale: Floats
    shift: int  # bin = code >> shift
    codes: Bytes  # [g, row, j]: in column g * LANES + j, so that one group fits in the cache
    below: NDArray[np.uint64]  # [j, b]: the rows whose bin in column j is less than b
    n_below: Ints  # the popcounts of `below`


def build_index(values: Floats, span: Floats | None, threads: Threads) -> Index:
    """Index a table, with bins across ``span`` or else across the bulk of its values."""
    (n, d), values = values.shape, np.ascontiguousarray(values).view()
    values.flags.writeable = False  # so that no kernel is compiled twice over
    shift = bin_shift(n * d, max(values.nbytes // 2, _LEAST_INDEX_BYTES))
    n_edges, n_tiles = (N_CODES >> shift) + 1, -(-n // _TILE)
    index = Index(
        values,
        *code_map(values[probe_rows(n)] if span is None else span),
        shift,
        aligned_zeros((-(-d // LANES), n, LANES), np.uint8),
        aligned_zeros((d, n_edges, n_tiles * _TILE_WORDS), np.uint64),
        np.zeros((d, n_edges), dtype=np.int64),
    )
    index.n_below[:] = sum(threads.map(lambda a, b: _encode(index, a, b), n_tiles, 4 * _TILE * d))
    return index


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no vector load has to touch two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + LANES, np.uint8)
    return raw[-raw.ctypes.data % LANES :][:size].view(dtype).reshape(shape)


@inline
def code_of(value: float, origin: float, scale: float) -> int:
    """Return a value's 8-bit code, or 0 for NaN."""
    place = (value - origin) * scale
    place = place if place > 0.0 else 0.0
    return int(place if place < N_CODES - 1.0 else N_CODES - 1.0)


@kernel
def _encode(index: Index, first_tile: int, last_tile: int) -> Ints:
    """Fill in some tiles' codes and bitsets, and return their part of ``n_below``."""
    values, origin, scale, shift, codes, below, n_below = index
    d, n_edges, _ = below.shape
    counts = np.zeros_like(n_below)
    edges, bits = np.empty((_TILE, d), np.uint8), np.empty((n_edges, _TILE_WORDS), np.uint64)
    row_codes = np.zeros(len(codes) * LANES, np.uint8)
    for tile in range(first_tile, last_tile):
        start, word = tile * _TILE, tile * _TILE_WORDS
        size = min(_TILE, len(values) - start)
        for i in range(size):
            _encode_row(values[start + i], origin, scale, shift, row_codes, edges[i])
            for group in range(len(codes)):
                for j in range(LANES):
                    codes[group, np.uint64(start + i), j] = row_codes[np.uint64(group * LANES + j)]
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
                for w in range(_TILE_WORDS):
                    below[j, edge, np.uint64(word + w)] = bits[edge, w]
    return counts


@inline
def _encode_row(
    row: Floats, origin: Floats, scale: Floats, shift: int, codes: Bytes, edges: Bytes
) -> None:
    """Write each value's code and the first edge above its bin, which is 0 for a missing value."""
    for j in range(len(row)):
        code = np.int32(code_of(row[j], origin[j], scale[j]))
        codes[j] = code
        edges[j] = (code >> shift) + 1 if row[j] == row[j] else 0
