"""The mixture's kernels. A chunk of rows stays in the cache while every component scores it."""

from functools import cached_property

import numpy as np

from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.pairs import count_pairs
from gpusub.backends.cpu.points import CpuPoints, place
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.codes import (
    MISSING,
    N_CODES,
    PAIR_BINS,
    SCORE_LIMIT,
    Bytes,
    Codes,
    Lookups,
    Words,
)
from gpusub.backends.portable.points import Coordinates
from gpusub.backends.types import Floats, Ints

_CHUNK = 128
_GRID = 512
_LONG_CHUNK = 1024  # long enough to pay for bringing a component's tables into the cache


def encode(values: Floats, dims: Ints, edges: Floats, threads: Threads) -> Bytes:
    """Return each cell's bin in the columns ``dims``: the edges that it reaches, or MISSING."""
    codes = np.empty((len(values), len(dims)), np.uint8)
    dims = dims.astype(np.uint64)
    # The grid spans all finite edges but the outermost two, which may lie far out.
    last = (np.count_nonzero(edges < np.inf, axis=1) - 3).clip(min=0)
    with np.errstate(all="ignore"):
        origin, scale = edges[:, 1], _GRID / (edges[np.arange(len(edges)), last] - edges[:, 1])
    usable = np.isfinite(origin) & np.isfinite(scale) & (scale > 0)
    grid = np.where(usable, origin, 0), np.where(usable, scale, 1)
    guesses = _guesses(edges, *grid)
    threads.map(
        lambda a, b: _encode(values, dims, edges, *grid, guesses, a, b, codes),
        len(values),
        4 * len(edges),
    )
    return codes


class CpuCodes(Codes):
    """A table of bin codes on the host, with the mixture's kernels in Numba."""

    def __init__(self, codes: Bytes, threads: Threads) -> None:
        super().__init__(np.require(codes, requirements=["C", "W"]))
        self.threads = threads

    def points(self, coordinates: Coordinates) -> CpuPoints:
        return place(self.codes, coordinates, self.threads)

    @cached_property
    def _columns(self) -> Bytes:
        return np.ascontiguousarray(self.codes.T)

    def pair_histograms(self, pairs: Ints) -> Ints:
        counts, columns = np.zeros((len(pairs), PAIR_BINS**2), np.int32), self._columns
        pairs = np.array(pairs, order="C")
        self.threads.map(
            lambda a, b: count_pairs(columns, pairs[a:b], counts[a:b]), len(pairs), self.n_rows
        )
        return counts.reshape(-1, PAIR_BINS, PAIR_BINS)

    def scores(self, lookups: Lookups) -> Ints:
        scores = np.empty((len(lookups.offsets), self.n_rows), np.int32)
        self.threads.map(
            lambda a, b: _scores(self.codes, *lookups[:4], a, b, scores),
            self.n_rows,
            len(lookups.dims),
        )
        return scores

    def assign(self, lookups: Lookups) -> Ints:
        labels = np.full(self.n_rows, -1, np.int32)
        most = np.append(0, lookups.tables.max(axis=1).cumsum(dtype=np.int64))
        self.threads.map(
            lambda a, b: _assign(self.codes, *lookups, most, a, b, labels),
            self.n_rows,
            len(lookups.dims),
        )
        return labels

    def claims(self, lookups: Lookups) -> tuple[Words, Ints]:
        k = len(lookups.offsets)
        bits = np.zeros((k, -(-self.n_rows // 64)), np.uint64)
        counts = np.zeros((k, self.n_columns, N_CODES), np.int32)
        self.threads.map(
            lambda a, b: _claims(self.codes, *lookups[:4], a, b, bits, counts),
            k,
            self.n_rows * len(lookups.dims) // max(k, 1),
        )
        return bits, counts

    def histograms(self, rows: Ints, owners: Ints, n_owners: int) -> Ints:
        counts = np.zeros((n_owners, self.n_columns, N_CODES), np.int32)
        rows, owners = rows.astype(np.int64, copy=False), owners.astype(np.int32, copy=False)
        self.threads.map(
            lambda a, b: _histograms(self.codes, rows, owners, a, b, counts),
            n_owners,
            len(rows) * self.n_columns // max(n_owners, 1),
        )
        return counts


@kernel
def _guesses(edges: Floats, origin: Floats, scale: Floats) -> Bytes:
    """Return, for each step of an even grid, the number of edges in earlier steps."""
    guesses = np.zeros((len(edges), _GRID), np.uint8)
    for j in range(len(edges)):
        for edge in edges[j]:
            later = _step(edge, origin[j], scale[j]) + 1
            if later < _GRID:
                guesses[j, later] += 1
        for step in range(1, _GRID):
            guesses[j, step] += guesses[j, step - 1]
    return guesses


@inline
def _step(value: float, origin: float, scale: float) -> np.int32:
    """Return a value's step on the grid, or 0 for NaN.

    It is monotonic in the value despite rounding, so a guess is never too high.
    """
    place = np.float32((value - origin) * scale)
    return np.int32(min(place, np.float32(_GRID - 1)) if place > 0 else np.float32(0))


@kernel
def _encode(
    values: Floats,
    dims: Ints,
    edges: Floats,
    origin: Floats,
    scale: Floats,
    guesses: Bytes,
    start: int,
    stop: int,
    codes: Bytes,
) -> None:
    """Write the bin codes of a range of rows.

    A guess from the grid is nearly always right or one short, which spares a binary search.
    """
    d = len(edges)
    steps, own = np.empty(d, np.uint32), np.empty(d, values.dtype)
    flat_guesses, flat_edges = guesses.ravel(), edges.ravel()
    for row in range(start, stop):
        given, out = values[row], codes[row]
        for j in range(d):
            own[j] = given[dims[j]]
        for j in range(d):
            steps[j] = _step(own[j], origin[j], scale[j]) + j * _GRID
        for j in range(d):
            value, first = own[j], np.uint64(j * N_CODES)
            code = np.uint64(flat_guesses[steps[j]])
            lower, upper = flat_edges[first + code], flat_edges[first + code + np.uint64(1)]
            out[j] = code + np.uint64(value >= lower)
            if not value < upper:
                code = np.uint64(0)
                for step in (64, 32, 16, 8, 4, 2, 1):
                    code += np.uint64(step * (value >= edges[j, code + np.uint64(step - 1)]))
                out[j] = code if value == value else np.uint64(MISSING)


@inline
def _score(rows: Bytes, dims: Ints, tables: Ints, offset: int, totals: Ints) -> None:
    """Write one component's score for each row to ``totals``.

    Taking four columns at a time spares three in four trips of a total through memory.
    """
    totals[:] = offset
    whole = len(dims) - len(dims) % 4
    for s in range(0, whole, 4):
        a, b, c, e = tables[s], tables[s + 1], tables[s + 2], tables[s + 3]
        i, j = np.uint64(dims[s]), np.uint64(dims[s + 1])
        k, m = np.uint64(dims[s + 2]), np.uint64(dims[s + 3])
        for r in range(len(rows)):
            totals[r] += a[rows[r, i]] + b[rows[r, j]] + c[rows[r, k]] + e[rows[r, m]]
    for s in range(whole, len(dims)):
        a, i = tables[s], np.uint64(dims[s])
        for r in range(len(rows)):
            totals[r] += a[rows[r, i]]


@kernel
def _scores(
    codes: Bytes,
    starts: Ints,
    dims: Ints,
    tables: Ints,
    offsets: Ints,
    start: int,
    stop: int,
    scores: Ints,
) -> None:
    totals = np.empty(_CHUNK, np.int64)
    for first in range(start, stop, _CHUNK):
        rows = codes[first : min(first + _CHUNK, stop)]
        for k in range(len(offsets)):
            a, b = starts[k], starts[k + 1]
            _score(rows, dims[a:b], tables[a:b], offsets[k], totals)
            own = scores[k, first:]
            for r in range(len(rows)):
                own[r] = min(max(totals[r], -SCORE_LIMIT), SCORE_LIMIT)


@kernel
def _assign(
    codes: Bytes,
    starts: Ints,
    dims: Ints,
    tables: Ints,
    offsets: Ints,
    priority: Ints,
    most: Ints,
    start: int,
    stop: int,
    labels: Ints,
) -> None:
    """Write the best component of each row in a range to ``labels``.

    Half of a component's columns rule out most rows, by a bound on the other half: ``most`` has the
    cumulative sums of the tables' maxima.
    """
    totals, best = np.empty(_LONG_CHUNK, np.int64), np.empty(_LONG_CHUNK, np.int64)
    left = np.empty(_LONG_CHUNK, np.uint64)
    for first in range(start, stop, _LONG_CHUNK):
        rows, own = codes[first : min(first + _LONG_CHUNK, stop)], labels[first:]
        best[:] = 0
        for k in range(len(offsets)):
            if k and priority[k] != priority[k - 1]:
                for r in range(len(rows)):
                    best[r] = 1 << 62 if own[r] >= 0 else 0
            a, b = starts[k], starts[k + 1]
            half = min(a + (b - a + 7) // 8 * 4, b)
            _score(rows, dims[a:half], tables[a:half], offsets[k], totals)
            rest, n_left = most[b] - most[half], np.uint64(0)
            for r in range(len(rows)):
                left[n_left] = r
                n_left += np.uint64(totals[r] + rest > best[r])
            for s in range(half, b):
                table, j = tables[s], np.uint64(dims[s])
                for row in left[:n_left]:
                    totals[row] += table[rows[row, j]]
            for row in left[:n_left]:
                own[row] = k if totals[row] > best[row] else own[row]
                best[row] = max(best[row], totals[row])


@kernel
def _claims(
    codes: Bytes,
    starts: Ints,
    dims: Ints,
    tables: Ints,
    offsets: Ints,
    start: int,
    stop: int,
    bits: Words,
    counts: Ints,
) -> None:
    """Fill in the member bitsets and histograms of a range of components."""
    totals = np.empty(_CHUNK, np.int64)
    for first in range(0, len(codes), _CHUNK):
        rows = codes[first : first + _CHUNK]
        for k in range(start, stop):
            a, b, own = starts[k], starts[k + 1], counts[k]
            _score(rows, dims[a:b], tables[a:b], offsets[k], totals)
            for r in range(len(rows)):
                if totals[r] > 0:
                    bits[k, (first + r) // 64] |= np.uint64(1) << np.uint64(r % 64)
                    for j in range(rows.shape[1]):
                        own[j, rows[r, j]] += 1


@kernel
def _histograms(
    codes: Bytes, rows: Ints, owners: Ints, first: int, stop: int, counts: Ints
) -> None:
    """Add up the histograms of a range of owners, so that no two threads write to one count."""
    for i in range(len(rows)):
        if first <= owners[i] < stop:
            own, row = counts[owners[i]], codes[rows[i]]
            for j in range(len(row)):
                own[j, row[j]] += 1
