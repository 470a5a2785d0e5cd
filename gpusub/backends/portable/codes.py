"""The mixture's kernels, over a table in which each cell is one byte: its bin in its column.

All arithmetic is on integers, so results add up over threads and blocks in any order.
"""

from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace, device
from numpy.typing import NDArray

from gpusub.backends.portable.points import Coordinates, Points, place
from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Floats, Ints

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
N_CODES = 128
MISSING = N_CODES - 1
PAIR_BINS = N_CODES // 2
SCORE_LIMIT = 1 << 30


class Lookups(NamedTuple):
    """Packed components, each scoring a row as an offset plus a lookup for each of its columns."""

    starts: Ints  # int32: where each component begins, and the last ends
    dims: Ints  # int32
    tables: Ints  # int32, one of N_CODES entries for each of dims
    offsets: Ints  # int32, one for each component
    priority: Ints  # int32, in order: a higher number gets only rows that no lower one takes

    def only(self, first: int, stop: int) -> "Lookups":
        """Return the components from ``first`` up to ``stop``."""
        own, slots = slice(first, stop), slice(self.starts[first], self.starts[stop])
        starts = self.starts[first : stop + 1] - self.starts[first]
        return Lookups(
            starts, self.dims[slots], self.tables[slots], self.offsets[own], self.priority[own]
        )


def encode(values: Array, dims: Ints, edges: Floats) -> Array:
    """Return each cell's bin in the columns ``dims``: the edges that it reaches, or MISSING.

    ``edges`` is dims by N_CODES in the table's precision, and ends with at least two infinities.
    """
    xp = array_namespace(values)
    n, d, flat = values.shape[0], len(dims), asarray_like(edges.ravel(), values)
    first, columns = (
        asarray_like(np.arange(d) * N_CODES, values),
        asarray_like(dims.astype(np.int64), values),
    )
    parts = []
    for part in blocks(n, 4 * d):
        own = xp.take(values[part, :], columns, axis=1)
        code = xp.zeros(own.shape, dtype=xp.int64, device=device(values))
        for step in (64, 32, 16, 8, 4, 2, 1):
            edge = xp.take(flat, xp.reshape(code + first + (step - 1), (-1,)))
            code = xp.where(own >= xp.reshape(edge, own.shape), code + step, code)
        parts.append(xp.astype(xp.where(xp.isnan(own), MISSING, code), xp.uint8))
    return xp.concat(parts)


class Codes:
    """A table of bin codes, n by d, on its back end, with the mixture's kernels."""

    def __init__(self, codes: Array) -> None:
        self.codes = codes
        self.xp = array_namespace(codes)
        self.n_rows, self.n_columns = codes.shape

    def fetch(self) -> Bytes:
        """Return the codes on the host."""
        return to_host(self.codes)

    def points(self, coordinates: Coordinates) -> Points:
        """Return the rows as points, for the Gaussians' kernels."""
        return Points(place(self.codes, coordinates))

    def scores(self, lookups: Lookups) -> Ints:
        """Return each component's score for each row, as int32 clipped to SCORE_LIMIT."""
        scores = np.empty((len(lookups.offsets), self.n_rows), np.int32)
        for k in range(len(scores)):
            own = self.xp.clip(self._score(lookups.only(k, k + 1)), -SCORE_LIMIT, SCORE_LIMIT)
            scores[k] = to_host(own)
        return scores

    def assign(self, lookups: Lookups) -> Ints:
        """Return each row's first best-scoring component as int32, or -1 if none scores above 0."""
        xp, there = self.xp, device(self.codes)
        best = xp.zeros(self.n_rows, dtype=xp.int64, device=there)
        labels = xp.full(self.n_rows, -1, dtype=xp.int32, device=there)
        for k, priority in enumerate(lookups.priority):
            if k and priority != lookups.priority[k - 1]:
                best = xp.where(labels >= 0, 1 << 62, best)
            score = self._score(lookups.only(k, k + 1))
            best, labels = xp.maximum(best, score), xp.where(score > best, k, labels)
        return to_host(labels)

    def claims(self, lookups: Lookups) -> tuple[Words, Ints]:
        """Return each component's bitset of the rows that score above 0, and their histograms.

        Row r is bit r % 64 of word r // 64.
        """
        taken = self.scores(lookups) > 0
        bits = np.packbits(np.pad(taken, [(0, 0), (0, -self.n_rows % 64)]), 1, bitorder="little")
        owners, rows = np.nonzero(taken)
        return bits.view(np.uint64), self.histograms(rows, owners, len(taken))

    def histograms(self, rows: Ints, owners: Ints, n_owners: int) -> Ints:
        """Count the codes of each owner's ``rows``, as int32 of owners by d by N_CODES."""
        xp, d = self.xp, self.n_columns
        counts = np.zeros(n_owners * d * N_CODES, np.int32)
        for part in blocks(len(rows), 4 * d):
            own = xp.take(self.codes, asarray_like(rows[part].astype(np.int64), self.codes), axis=0)
            first = (owners[part, None].astype(np.int64) * d + np.arange(d)) * N_CODES
            found = xp.unique_counts(xp.astype(own, xp.int64) + asarray_like(first, self.codes))
            counts[to_host(found.values)] += to_host(found.counts)
        return counts.reshape(n_owners, d, N_CODES)

    def pair_histograms(self, pairs: Ints) -> Ints:
        """Count the rows by their halved codes in each pair of columns, as int32."""
        xp, counts = self.xp, np.zeros((len(pairs), PAIR_BINS**2), np.int32)
        for own, pair in zip(counts, pairs.tolist(), strict=True):
            first, second = (xp.astype(self.codes[:, j], xp.int64) // 2 for j in pair)
            found = xp.unique_counts(first * PAIR_BINS + second)
            own[to_host(found.values)] = to_host(found.counts)
        return counts.reshape(-1, PAIR_BINS, PAIR_BINS)

    def _score(self, one: Lookups) -> Array:
        xp, k = self.xp, len(one.dims)
        dims, first = (
            asarray_like(a.astype(np.int64), self.codes) for a in (one.dims, np.arange(k))
        )
        flat, parts = asarray_like(one.tables.astype(np.int64).ravel(), self.codes), []
        for part in blocks(self.n_rows, 4 * k):
            at = xp.astype(xp.take(self.codes[part, :], dims, axis=1), xp.int64) + first * N_CODES
            parts.append(xp.sum(xp.reshape(xp.take(flat, xp.reshape(at, (-1,))), at.shape), axis=1))
        return xp.concat(parts) + int(one.offsets[0])
