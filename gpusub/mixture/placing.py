"""A fitted mixture as ``predict`` needs it, and the passes that label a table's rows."""

from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import Codes, Lookups
from gpusub.backends.types import Box, Floats, Ints
from gpusub.mixture.columns.bins import in_precision
from gpusub.mixture.gaussians.placing import Pieces
from gpusub.mixture.model import boxes_first
from gpusub.tables import Block, Expression, expressions


class Placing(NamedTuple):
    """A fitted mixture, ready to label rows. The fields are saved: see docs/format.md."""

    dims: Ints  # the columns that some component uses; the other fields index into these
    edges: Floats
    lookups: Lookups  # the boxes; in format 2, the groups too
    numbers: Ints  # each component's cluster, or -1 if it stands for the background
    gates: list[Box | None]  # for each component, a box that its members must also lie in
    sharing: Lookups | None  # for each of lookups, one that takes the rows it shares with others
    nearest: Lookups | None = None  # in format 2, what nearest_pieces is now
    pieces: Pieces | None = None  # the Gaussians, whose groups are the components after the boxes
    nearest_pieces: Pieces | None = None  # a Gaussian for each cluster, to assign outliers

    @property
    def leaf_components(self) -> Ints:
        """The component of each box, and then of each Gaussian."""
        boxes = np.arange(len(self.lookups.offsets))
        return boxes if self.pieces is None else np.r_[boxes, self.pieces.owners]

    @property
    def source_clusters(self) -> Ints:
        """The cluster for each value of ``Placed.sources``, before any edit."""
        return np.r_[self.numbers[self.leaf_components], : len(self.components)]

    @property
    def components(self) -> Ints:
        """Each cluster's component."""
        return np.argsort(self.numbers, kind="stable")[np.count_nonzero(self.numbers < 0) :]


class Placed:
    """The labels of a fitted mixture, as lazy computations that run on each chunk of a table.

    A chunk's values are binned once, and all of these computations share the result.
    """

    def __init__(self, placing: Placing) -> None:
        self.placing, self.coded = placing, coding(placing.dims, placing.edges)
        self.leaves = Expression(_best, self.coded, placing.lookups, placing.pieces)
        self._best = expressions.renumbered(self.leaves, placing.leaf_components)
        self.owners = (
            Expression(_gated, self._best, placing.gates) if any(placing.gates) else self._best
        )

    def members(self, k: int) -> Expression:
        """Return an expression for component ``k``'s members, including any that it shares."""
        sharing, won = self.placing.sharing, expressions.labelled(self.owners, k)
        if sharing is None or k >= len(sharing.offsets):
            return won
        also = [
            Expression(_takes, self.coded, sharing.only(k, k + 1), key=self._best.key + b"%d" % k)
        ]
        also += [] if (gate := self.placing.gates[k]) is None else [expressions.in_box(gate)]
        return expressions.any_of(won, expressions.all_of(also, []))

    def labels(self) -> Expression:
        """Return an expression for each row's cluster."""
        placing = self.placing
        if placing.sharing is not None:
            labels = expressions.first_of([self.members(k) for k in placing.components])
        else:
            labels = expressions.renumbered(self.owners, placing.numbers)
        if placing.nearest_pieces is not None:
            nearest = Expression(_nearest, self.coded, placing.nearest_pieces)
        elif placing.nearest is not None:
            nearest = Expression(_best, self.coded, placing.nearest, None)
        else:
            return labels
        labels = Expression(_or_else, labels, expressions.renumbered(self._best, placing.numbers))
        return Expression(_or_else, labels, nearest)

    def sources(self) -> Expression:
        """Return an expression for the box or Gaussian that put each row in its cluster, or -1.

        A row that came to its cluster another way, as a shared row or an assigned outlier, gets the
        number of boxes and Gaussians plus its label.
        """
        clusters = self.placing.numbers[self.placing.leaf_components]
        return Expression(_sources, self.leaves, self.labels(), clusters)


def _sources(block: Block, leaves: Expression, labels: Expression, clusters: Ints) -> Ints:
    won, kind = block.value(leaves), expressions.label_type(2 * len(clusters))
    label = block.value(labels).astype(kind)
    others = np.where(label < 0, label, len(clusters) + label)
    return np.where(
        (label >= 0) & (np.append(clusters, -1).astype(kind)[won] == label), won, others
    )


def coding(dims: Ints, edges: Floats) -> Expression:
    """Return an expression for a block's bin codes, for ``Block.index``."""
    return Expression(_coded, dims, edges)


def _coded(block: Block, dims: Ints, edges: Floats) -> Codes:
    return block.matrix.encode(dims, in_precision(edges, block.matrix.dtype))


def _best(block: Block, coded: Expression, lookups: Lookups, pieces: Pieces | None) -> Ints:
    count = len(lookups.offsets)
    labels = block.index(coded).assign(lookups) if count else np.full(block.n_rows, -1, np.int8)
    if pieces is not None:
        labels = boxes_first(labels, pieces.assign(block.index(coded)), count)
        count += len(pieces.owners)
    return np.asarray(labels, dtype=expressions.label_type(count))


def _nearest(block: Block, coded: Expression, pieces: Pieces) -> Ints:
    numbers = np.append(pieces.owners, -1).astype(expressions.label_type(pieces.owners.max() + 1))
    return numbers[pieces.assign(block.index(coded))]


def _gated(block: Block, best: Expression, gates: list[Box | None]) -> Ints:
    labels = block.value(best).copy()
    for k, gate in enumerate(gates):
        if gate is not None:
            labels[(labels == k) & ~block.matrix.holds(gate)] = -1
    return labels


def _takes(block: Block, coded: Expression, one: Lookups) -> expressions.Bits:
    return np.packbits(block.index(coded).assign(one) == 0)


def _or_else(block: Block, first: Expression, second: Expression) -> Ints:
    labels = block.value(first)
    return np.where(labels < 0, block.value(second), labels) if (labels < 0).any() else labels
