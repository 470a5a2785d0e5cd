"""From proposed sets of rows to candidate clusters, each fitted alone against the background."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import Words
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.mixture.boxes.narrow import Columns, narrow_columns
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings

_STEPS = 12
_OPENING = 4  # steps in which a candidate reaches out: a proposal is only a part of its cluster
_REACH = 2.0  # nats by which a row may fall short in those
_FIRST_SPREAD = 0.02  # of a column: rows that were drawn for being alike are closer than a cluster
_MOST_COLUMNS = 128  # are plenty to tell a candidate's rows; a cluster is then refitted in all
_TWINS = 0.8  # of the rows of either, in both


class Candidate(NamedTuple):
    """A component with its rows."""

    component: Component
    members: Ints


def grow(sample: Sample, sets: Sequence[Ints], settings: Settings) -> list[Candidate]:
    """Refit each set's columns and rows in turn, until they settle. Duplicates become one."""
    settled: list[Candidate] = []
    counts, before = sample.histograms(sets), None
    for step in range(_STEPS):
        opening, sizes = step < _OPENING, counts[:, 0].sum(axis=1)
        columns = narrow_columns(
            counts,
            sample.marginal,
            sample.bins,
            settings,
            roughly=opening,
            least_spread=_FIRST_SPREAD * (step == 0),
            most=_MOST_COLUMNS,
        )
        offsets = np.log(sizes / (sample.n_rows - sizes + 1))
        if opening:
            columns = _narrowest(columns)
            offsets += _reach(columns, offsets, sample)
        if not (fitted := components_of(columns, offsets)):
            break
        bits, counts = sample.claims(components := list(fitted.values()))
        sizes, kept = counts[:, 0].sum(axis=1), _without_twins(bits)
        is_still = np.full(len(bits), step == _STEPS - 1)
        if before is not None and not opening:
            is_still |= np.bitwise_count(bits ^ before[list(fitted)]).sum(axis=1) <= sizes // 50
        settled += [
            Candidate(components[i], _positions(bits[i])) for i in np.flatnonzero(kept & is_still)
        ]
        if not (moving := kept & ~is_still & (sizes > 2)).any():
            break
        counts, before = counts[moving], bits[moving]
    return settled


def components_of(columns: Columns, offsets: Floats) -> dict[int, Component]:
    """By owner, the components with two columns or more: one column is explained by itself."""
    ends = columns.owners.searchsorted(np.arange(len(offsets) + 1))
    return {
        i: Component(columns.dims[a:b], columns.tables[a:b], float(offsets[i]))
        for i, (a, b) in enumerate(pairwise(ends))
        if b - a > 1
    }


def _reach(columns: Columns, offsets: Floats, sample: Sample) -> Floats:
    """In even columns a faint cluster would drown by reaching out. In a cloud a slice should."""
    margin = np.bincount(columns.owners, columns.gains, len(offsets)) + offsets
    in_cloud = np.bincount(columns.owners, ~sample.is_even[columns.dims], len(offsets)) > 0
    return np.where(in_cloud, _REACH, (margin - _REACH).clip(0, _REACH))


def _narrowest(columns: Columns) -> Columns:
    """Those that gain half as much as a set's second best.

    Rows that were drawn for being alike are also somewhat alike in any correlated columns, which
    would hold the candidate to one slice of its cluster.
    """
    order = np.lexsort((-columns.gains, columns.owners))
    second = (columns.owners.searchsorted(columns.owners) + 1).clip(max=len(order) - 1)
    return columns.only(2 * columns.gains >= columns.gains[order][second])


def _without_twins(words: Words) -> Bools:
    sizes, kept = np.bitwise_count(words).sum(axis=1), np.zeros(len(words), dtype=bool)
    for i, member_bits in enumerate(words):
        at = np.flatnonzero(member_bits)[
            :64
        ]  # A duplicate shares most of these words; few others do.
        near = kept & (2 * np.count_nonzero(words[:, at] & member_bits[at], axis=1) > len(at))
        shared = np.bitwise_count(words[near] & member_bits).sum(axis=1)
        kept[i] = sizes[i] and not (shared > _TWINS * np.maximum(sizes[near], sizes[i])).any()
    return kept


def _positions(words: Words) -> Ints:
    return np.flatnonzero(np.unpackbits(words.view(np.uint8), bitorder="little").view(bool))
