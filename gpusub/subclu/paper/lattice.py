"""The bottom-up search of subspaces. Sets of rows are Python integers, one bit for each row."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from hashlib import blake2b
from itertools import combinations, groupby, islice
from operator import and_
from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import Bytes
from gpusub.backends.portable.density import Density
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Bools, Ints

Subspace = tuple[int, ...]


class Dense(NamedTuple):
    """A DBSCAN cluster in one subspace."""

    dims: Subspace
    rows: Ints
    core: Bytes  # a bit for each of its rows


class Limits(NamedTuple):
    """Bounds on the clusters to report, and on the number of subspaces to search."""

    min_dims: int
    max_dims: int
    maximal: bool
    max_subspaces: int


def dense_clusters(
    density: Density,
    columns: Ints,
    min_samples: int,
    limits: Limits,
    on_subspaces: Callable[[int], object],
) -> list[Dense]:
    """Return DBSCAN's clusters in every subspace, by an Apriori search from single columns up."""
    n = density.values.shape[0]
    found: list[Dense] = []
    above: dict[Subspace, int] = defaultdict(int)  # the core rows of the subspaces one column up
    # A cluster shows in every subset of its columns, often with the very same rows.
    shared: dict[bytes, Ints] = {}
    candidates: Iterable[tuple[Subspace, int]] = (((j,), (1 << n) - 1) for j in columns.tolist())
    left = limits.max_subspaces
    for k in range(1, limits.max_dims + 1):
        level = list(islice(candidates, left + 1))
        if (left := left - len(level)) < 0:
            raise ValueError(_advice(k, limits))
        clustered: dict[Subspace, int] = {}
        for part in blocks(len(level), n):
            subspaces, allowed = zip(*level[part], strict=True)
            labels, cores = density.dbscan(np.array(subspaces), as_masks(allowed, n), min_samples)
            results = labels, cores, as_bits(labels >= 0), as_bits(cores)
            for dims, own, is_core, members, core in zip(subspaces, *results, strict=True):
                if not core:
                    continue
                clustered[dims] = members
                for lower in combinations(dims, k - 1) if limits.maximal else ():
                    above[lower] |= core
                for rows in _by_label(own) if k >= limits.min_dims else ():
                    rows = shared.setdefault(blake2b(rows.data).digest(), rows)
                    found.append(Dense(dims, rows, np.packbits(is_core[rows])))
            on_subspaces(len(subspaces))
        candidates = next_candidates(clustered, min_samples)
    kept = []
    for dims, clusters in groupby(found, key=lambda cluster: cluster.dims):
        (is_above,) = as_masks([above.get(dims, 0)], n)
        kept += [
            c
            for c in clusters
            if dims not in above or not is_above[core_rows(c.rows, c.core)].any()
        ]
    return kept


def core_rows(rows: Ints, core: Bytes) -> Ints:
    """Return a cluster's core rows, given a packed bit for each of its rows."""
    return rows[np.unpackbits(core, count=len(rows)).view(bool)]


def _by_label(labels: Ints) -> list[Ints]:
    rows = np.flatnonzero(labels >= 0)
    if (sizes := np.bincount(labels[rows])).size == 1:
        return [rows]
    return np.split(rows[np.argsort(labels[rows], kind="stable")], sizes.cumsum()[:-1])


def next_candidates(
    clustered: dict[Subspace, int], min_samples: int
) -> Iterator[tuple[Subspace, int]]:
    """Yield each subspace whose subsets all have clusters, with the rows to search in it.

    The paper takes the rows of the best subset. They must be in a cluster of every subset.
    """
    for prefix, group in groupby(clustered, key=lambda dims: dims[:-1]):
        for last in combinations([dims[-1] for dims in group], 2):
            subsets = combinations(dims := prefix + last, len(dims) - 1)
            rows = reduce(and_, (clustered.get(subset, 0) for subset in subsets))
            if rows.bit_count() >= min_samples:
                yield dims, rows


def as_bits(masks: Bools) -> list[int]:
    """Pack each row of a boolean matrix into an integer."""
    return [int.from_bytes(row, "little") for row in np.packbits(masks, axis=1, bitorder="little")]


def as_masks(sets: Iterable[int], n_rows: int) -> Bools:
    """Unpack integers into the rows of a boolean matrix."""
    size = -(-n_rows // 8)
    packed = np.frombuffer(b"".join(bits.to_bytes(size, "little") for bits in sets), np.uint8)
    return np.unpackbits(packed.reshape(-1, size), axis=1, count=n_rows, bitorder="little").view(
        bool
    )


def _advice(k: int, limits: Limits) -> str:
    stop = f"Set max_dims={k - 1}, lower" if k > 1 else "Lower"
    return (
        f"More than max_subspaces={limits.max_subspaces} subspaces of up to {k} columns may hold "
        f"clusters: a cluster in k columns shows in all 2^k subsets of them. {stop} eps, raise "
        "min_samples, use fewer columns, or raise max_subspaces. For clusters in many columns, "
        "use SEPC or STATPC."
    )
