"""From proposed sets of rows to candidate boxes, each fitted alone against the background."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import Words
from gpusub.backends.types import Bools, Ints
from gpusub.mixture.boxes.narrow import Columns, boxes_of, narrow_columns
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings

_STEPS = 12
_OPENING = 4  # steps in which a candidate reaches out: a proposal is only a part of its cluster
_REACH = 2  # nats by which a row may fall short in those
_TWINS = 0.8  # of the rows of either, in both


class BoxCandidate(NamedTuple):
    """A box with its rows."""

    box: Component
    members: Ints


def grow(sample: Sample, sets: Sequence[Ints], settings: Settings) -> list[BoxCandidate]:
    """Refit each set's columns and rows in turn, until they settle. Duplicates become one."""
    settled: list[BoxCandidate] = []
    counts, before = sample.histograms(sets), None
    for step in range(_STEPS):
        opening, sizes = step < _OPENING, counts[:, 0].sum(axis=1)
        columns = narrow_columns(counts, sample.marginal, sample.bins, settings, roughly=opening)
        offsets = np.log(sizes / (sample.n_rows - sizes + 1))
        if opening:
            columns = _narrowest(columns)
            # In uniform columns a faint box would drown by reaching out. In others a slice grows.
            is_slice = np.bincount(columns.owners, ~sample.is_even[columns.dims], len(offsets)) > 0
            offsets += np.where(is_slice, _REACH, _REACH / 4)
        if not (fitted := boxes_of(columns, offsets)):
            break
        bits, counts = sample.claims(boxes := list(fitted.values()))
        sizes, kept = counts[:, 0].sum(axis=1), _without_twins(bits)
        is_still = np.full(len(bits), step == _STEPS - 1)
        if before is not None and not opening:
            is_still |= np.bitwise_count(bits ^ before[list(fitted)]).sum(axis=1) <= sizes // 50
        settled += [
            BoxCandidate(boxes[i], _positions(bits[i])) for i in np.flatnonzero(kept & is_still)
        ]
        if not (moving := kept & ~is_still & (sizes > 2)).any():
            break
        counts, before = counts[moving], bits[moving]
    return settled


def _narrowest(columns: Columns) -> Columns:
    """Keep the columns that gain half as much as a set's second best.

    Rows that were drawn for being alike are also somewhat alike in any correlated columns, which
    would hold the candidate to one slice of its cluster.
    """
    order = np.lexsort((-columns.gains, columns.owners))
    second = (columns.owners.searchsorted(columns.owners) + 1).clip(max=len(order) - 1)
    return columns.only(2 * columns.gains >= columns.gains[order][second])


def _without_twins(words: Words) -> Bools:
    sizes, kept = np.bitwise_count(words).sum(axis=1), np.zeros(len(words), dtype=bool)
    for i, member_bits in enumerate(words):
        # A duplicate shares most of these words, and few others do.
        at = np.flatnonzero(member_bits)[:64]
        near = kept & (2 * np.count_nonzero(words[:, at] & member_bits[at], axis=1) > len(at))
        shared = np.bitwise_count(words[near] & member_bits).sum(axis=1)
        kept[i] = sizes[i] and not (shared > _TWINS * np.maximum(sizes[near], sizes[i])).any()
    return kept


def _positions(words: Words) -> Ints:
    return np.flatnonzero(np.unpackbits(words.view(np.uint8), bitorder="little").view(bool))
