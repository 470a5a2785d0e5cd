"""A fitted mixture as ``predict`` needs it, and the passes that place a table's rows."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.portable.codes import Codes, Lookups
from gpusub.backends.types import Box, Floats, Ints
from gpusub.mixture.bins import in_precision
from gpusub.tables import Block, Expression, Table, expressions


class Placing(NamedTuple):
    """The fields are part of the saved format: see docs/format.md."""

    dims: Ints  # the columns that some component uses; lookups count among these
    edges: Floats
    lookups: Lookups
    numbers: Ints  # each component's cluster, or -1 if it stands for the background
    gates: list[Box | None]  # for each component, a box that its members must also lie in
    sharing: Lookups | None  # for each component, one that takes the rows it shares with others
    nearest: Lookups | None  # a component for each cluster, for the rows of none

    @classmethod
    def restored(cls, fields: list[Any]) -> "Placing":
        """From nested lists."""
        dims, edges, lookups, numbers, gates, *more = fields
        gates = [gate and Box(*gate) for gate in gates]
        return cls(
            dims,
            edges,
            Lookups(*lookups),
            numbers,
            gates,
            *(each and Lookups(*each) for each in more),
        )

    @property
    def components(self) -> Ints:
        """Each cluster's component."""
        return np.argsort(self.numbers, kind="stable")[np.count_nonzero(self.numbers < 0) :]


class Placed:
    """The rules by which blocks work out a mixture's labels. A block codes its rows once."""

    def __init__(self, placing: Placing, coded: Expression | None = None) -> None:
        self.placing, self.coded = placing, coded or coding(placing.dims, placing.edges)
        self._best = Expression(_best, self.coded, placing.lookups)
        self.owners = Expression(_gated, self._best, placing.gates)

    def renumbered(self, numbers: Ints, nearest: Lookups | None) -> "Placed":
        """The same components as other clusters, without another pass."""
        other = Placed(self.placing._replace(numbers=numbers, nearest=nearest), self.coded)
        other._best, other.owners = self._best, self.owners
        return other

    def members(self, k: int) -> Expression:
        """The rows that meet component ``k``'s rule and belong to it."""
        sharing, own = self.placing.sharing, expressions.labelled(self.owners, k)
        if sharing is None:
            return own
        also = [
            Expression(_takes, self.coded, sharing.only(k, k + 1), key=self._best.key + b"%d" % k)
        ]
        also += [] if (gate := self.placing.gates[k]) is None else [expressions.in_box(gate)]
        return expressions.any_of(own, expressions.all_of(also, []))

    def labels(self) -> Expression:
        """Each row's cluster."""
        placing = self.placing
        if placing.sharing is not None:
            labels = expressions.first_of([self.members(k) for k in placing.components])
        else:
            labels = expressions.renumbered(self.owners, placing.numbers)
        if placing.nearest is not None:
            labels = Expression(
                _or_else, labels, expressions.renumbered(self._best, placing.numbers)
            )
            labels = Expression(_or_else, labels, Expression(_best, self.coded, placing.nearest))
        return labels


def coding(dims: Ints, edges: Floats) -> Expression:
    """A block's codes, for ``Block.index``."""
    return Expression(_coded, dims, edges)


def histograms(table: Table, coded: Expression, lookups: Lookups, wanted: Ints) -> Ints:
    """One pass: some components' histograms over the whole table, and last the background's."""
    places = np.full(len(lookups.offsets) + 1, -1, np.int32)
    places[[*wanted, -1]] = np.arange(len(wanted) + 1)
    return np.asarray(table.reduce(partial(_histograms, coded, lookups, places), sum))


def _coded(block: Block, dims: Ints, edges: Floats) -> Codes:
    return block.matrix.encode(dims, in_precision(edges, block.matrix.dtype))


def _histograms(coded: Expression, lookups: Lookups, places: Ints, block: Block) -> Ints:
    codes = block.index(coded)
    owners = places[codes.assign(lookups)]
    rows = np.flatnonzero(owners >= 0)
    return np.asarray(codes.histograms(rows, owners[rows], int(places[-1]) + 1), dtype=np.int64)


def _best(block: Block, coded: Expression, lookups: Lookups) -> Ints:
    if len(lookups.offsets) == 0:
        return np.full(block.n_rows, -1, np.int8)
    labels = block.index(coded).assign(lookups)
    return np.asarray(labels, dtype=expressions.label_type(len(lookups.offsets)))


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
