"""From proposed sets of rows to candidate clusters, each fitted alone against the background."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from gpusub._types import Floats, Ints
from gpusub.mixture.bins import N_BINS, Bins, is_level
from gpusub.mixture.components import NAT, Component, column_price, lookups
from gpusub.mixture.narrow import Columns, narrow_columns
from gpusub.mixture.sample import Sample
from gpusub.mixture.settings import Settings

_STEPS = 12
_OPENING = 4  # steps in which a candidate reaches out: a proposal is only a part of its cluster
_REACH = 2.0  # nats by which a row may fall short in those
_TWINS = 0.8  # of the rows of either, in both


class Candidate(NamedTuple):
    """A component with its rows, and the score of every row of the sample."""

    component: Component
    members: Ints
    scores: Ints


def grow(sample: Sample, sets: Sequence[Ints], settings: Settings) -> list[Candidate]:
    """Refit each set's columns and rows in turn, until they settle. Twins become one."""
    settled: list[Candidate] = []
    for step in range(_STEPS):
        opening = step < _OPENING
        members = sample.histograms(sets)
        columns = narrow_columns(
            members,
            sample.marginal - members,
            sample.bins,
            settings,
            roughly=opening,
            least_spread=0.02 if step == 0 else 0,
        )
        sizes = np.array([len(rows) for rows in sets])
        offsets = np.log(sizes / (sample.n_rows - sizes + 1)) + opening * _REACH
        fitted = components_of(_narrowest(columns) if opening else columns, offsets)
        if not fitted:
            break
        scores = sample.there.scores(lookups(list(fitted.values())))
        held, moving = scores > 0, []
        for number, (i, component) in zip(*_without_twins(held, list(fitted.items())), strict=True):
            rows = np.flatnonzero(held[number])
            moved = len(rows) + sizes[i] - 2 * np.count_nonzero(held[number, sets[i]])
            if step == _STEPS - 1 or (not opening and moved <= len(rows) // 50):
                settled.append(Candidate(component, rows, scores[number].copy()))
            elif len(rows) > 2:
                moving.append(rows)
        if not (sets := moving):
            break
    return settled


def components_of(columns: Columns, offsets: Floats) -> dict[int, Component]:
    """By owner, the components with two columns or more: one column is explained by itself."""
    ends = columns.owners.searchsorted(np.arange(len(offsets) + 1))
    return {
        i: Component(columns.dims[a:b], columns.tables[a:b], float(offsets[i]))
        for i, (a, b) in enumerate(zip(ends, ends[1:], strict=False))
        if b - a > 1
    }


def _narrowest(columns: Columns) -> Columns:
    """Those that gain half as much as a set's second best.

    Rows that were drawn for being alike are also somewhat alike in any correlated columns, which
    would hold the candidate to one slice of its cluster.
    """
    order = np.lexsort((-columns.gains, columns.owners))
    second = (columns.owners.searchsorted(columns.owners) + 1).clip(max=len(order) - 1)
    return columns.only(2 * columns.gains >= columns.gains[order][second])


def _without_twins(held: np.ndarray, items: list) -> tuple[list[int], list]:
    words = np.packbits(np.pad(held, [(0, 0), (0, -held.shape[1] % 64)]), axis=1).view(np.uint64)
    sizes, kept = np.bitwise_count(words).sum(axis=1), list[int]()
    for i, own in enumerate(words):
        shared = np.bitwise_count(words[kept] & own).sum(axis=1)
        if sizes[i] and not (shared > _TWINS * np.maximum(sizes[kept], sizes[i])).any():
            kept.append(i)
    return kept, [items[i] for i in kept]


def saving(component: Component, marginal: Ints, scores: Ints, bins: Bins) -> float:
    """The nats by which a component shortens the description of rows with these histograms and scores.

    A component also reshapes each of its columns, which their own histograms would have done for
    free. What is left after taking that off is the evidence that the columns go together.
    """
    (dims, tables, offset, *_), n, size = component, len(scores), np.count_nonzero(scores > 0)
    if not 0 < size < n:
        return 0.0
    counts, share = marginal[dims, :N_BINS], size / n
    ratios, scale = np.exp(tables), np.ones((len(dims), 1))
    for _ in range(4):  # Find the background that, with the component, gives each histogram.
        mixed = 1 - share + share * ratios / scale
        background = counts / mixed
        total = background.sum(axis=1, keepdims=True)
        scale = (background * ratios).sum(axis=1, keepdims=True) / total
    known = counts.sum(axis=1, keepdims=True)
    alone = (counts * np.log(mixed * total / known)).sum()
    scores = scores / NAT - offset - np.log(scale).sum() + math.log(size / (n - size))
    joint = np.logaddexp(0, scores[scores > -12]).sum() + n * math.log1p(-share)
    price = len(dims) * column_price(size, len(marginal)) + math.log(n)
    # In a column that is otherwise level, the bump is evidence too, up to the price of a shape.
    level = bins.level(dims)
    shaped = level * mixed
    bump = xlogy(counts, shaped / shaped.sum(axis=1, keepdims=True) / level).sum(axis=1)
    refund = is_level(background, level) * bump.clip(0, column_price(size, len(marginal)))
    return float(joint - alone - price + refund.sum())
