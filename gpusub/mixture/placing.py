"""A fitted mixture as ``predict`` needs it, and the passes that place a table's rows."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpusub._types import Box, Floats, Ints
from gpusub.backends.portable.codes import Codes, Lookups
from gpusub.blocks import Block, Blocks, Rule, rules
from gpusub.mixture.bins import in_precision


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

    def __init__(self, placing: Placing, coded: Rule | None = None) -> None:
        self.placing, self.coded = placing, coded or coding(placing.dims, placing.edges)
        self._best = Rule(_best, self.coded, placing.lookups)
        self.owners = Rule(_gated, self._best, placing.gates)

    def renumbered(self, numbers: Ints, nearest: Lookups | None) -> "Placed":
        """The same components as other clusters, without another pass."""
        other = Placed(self.placing._replace(numbers=numbers, nearest=nearest), self.coded)
        other._best, other.owners = self._best, self.owners
        return other

    def members(self, k: int) -> Rule:
        """The rows that meet component ``k``'s rule and belong to it."""
        sharing, own = self.placing.sharing, rules.labelled(self.owners, k)
        if sharing is None:
            return own
        also = [Rule(_takes, self.coded, sharing.only(k, k + 1), key=self._best.key + b"%d" % k)]
        also += [] if (gate := self.placing.gates[k]) is None else [rules.in_box(gate)]
        return rules.any_of(own, rules.all_of(also, []))

    def labels(self) -> Rule:
        """Each row's cluster."""
        placing = self.placing
        if placing.sharing is not None:
            labels = rules.first_of([self.members(k) for k in placing.components])
        else:
            labels = rules.renumbered(self.owners, placing.numbers)
        if placing.nearest is not None:
            labels = Rule(_or_else, labels, rules.renumbered(self._best, placing.numbers))
            labels = Rule(_or_else, labels, Rule(_best, self.coded, placing.nearest))
        return labels


def coding(dims: Ints, edges: Floats) -> Rule:
    """A block's codes, for ``Block.index``."""
    return Rule(_coded, dims, edges)


def histograms(table: Blocks, coded: Rule, lookups: Lookups, wanted: Ints) -> Ints:
    """One pass: some components' histograms over the whole table, and last the background's."""
    places = np.full(len(lookups.offsets) + 1, -1, np.int32)
    places[[*wanted, -1]] = np.arange(len(wanted) + 1)
    return np.asarray(table.reduce(partial(_histograms, coded, lookups, places), sum))


def _coded(block: Block, dims: Ints, edges: Floats) -> Codes:
    return block.table.encode(dims, in_precision(edges, block.table.dtype))


def _histograms(coded: Rule, lookups: Lookups, places: Ints, block: Block) -> Ints:
    codes = block.index(coded)
    owners = places[codes.assign(lookups)]
    rows = np.flatnonzero(owners >= 0)
    return np.asarray(codes.histograms(rows, owners[rows], int(places[-1]) + 1), dtype=np.int64)


def _best(block: Block, coded: Rule, lookups: Lookups) -> Ints:
    if len(lookups.offsets) == 0:
        return np.full(block.n_rows, -1, np.int8)
    labels = block.index(coded).assign(lookups)
    return np.asarray(labels, dtype=rules.label_type(len(lookups.offsets)))


def _gated(block: Block, best: Rule, gates: list[Box | None]) -> Ints:
    labels = block.value(best).copy()
    for k, gate in enumerate(gates):
        if gate is not None:
            labels[(labels == k) & ~block.table.holds(gate)] = -1
    return labels


def _takes(block: Block, coded: Rule, one: Lookups) -> rules.Bits:
    return np.packbits(block.index(coded).assign(one) == 0)


def _or_else(block: Block, first: Rule, second: Rule) -> Ints:
    labels = block.value(first)
    return np.where(labels < 0, block.value(second), labels) if (labels < 0).any() else labels
