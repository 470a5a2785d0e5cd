"""Division of a table's flats into connected patches, for ``connected=True``.

A scan's planes are patches to begin with.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gpusub.backends.portable.clouds import NEIGHBOURS
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Floats, Ints
from gpusub.tables import Block, Expression


class Patches(NamedTuple):
    """Some rows of one flat, each with its patch. The fields are part of the saved format."""

    dims: Ints
    unit: Floats
    points: Floats  # in units of ``unit``
    numbers: Ints  # among the patches of all flats, or -1


def linked_parts(links: Ints) -> Ints:
    """Label the connected components of a graph, given as an array of each node's neighbours."""
    n, count = links.shape
    graph = csr_array((np.ones(links.size), links.ravel(), np.arange(n + 1) * count), (n, n))
    return connected_components(graph)[1]


def connected_parts(points: Floats, least: int) -> Ints:
    """Label the connected components of the points' nearest-neighbour graph.

    One with fewer than ``least`` points gets -1, unless it is the largest.
    """
    near = KDTree(points).query(points, range(1, min(NEIGHBOURS, len(points)) + 1))[1]
    sizes = np.bincount(parts := linked_parts(near))
    keep = sizes >= min(least, sizes.max())
    return np.where(keep, keep.cumsum() - 1, -1)[parts]


def in_patches(flats: Expression, patches: list[Patches]) -> Expression:
    """Return an expression for each row's patch: that of the nearest sampled row in its flat."""
    return Expression(_in_patches, flats, patches)


def _in_patches(block: Block, flats: Expression, patches: list[Patches]) -> Ints:
    labels = np.full(block.n_rows, -1, np.int32)
    for k, each in enumerate(patches):
        tree, rows = KDTree(each.points), np.flatnonzero(block.value(flats) == k)
        for part in blocks(len(rows), block.matrix.n_columns):
            points = block.fetch(rows[part])[:, each.dims] / each.unit
            labels[rows[part]] = each.numbers[tree.query(points)[1]]
    return labels
