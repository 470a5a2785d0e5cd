"""Growth of proposed sets of rows into candidate boxes, each fitted against the background."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.codes import Words
from gpusub.backends.types import Bools, Ints
from gpusub.mixture.boxes.narrow import boxes_of, narrow_columns
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings

_STEPS = 12
_OPENING = 4  # first steps, with a looser fit: a proposal is only a part of its cluster
_REACH = 2  # nats by which a row's score may fall short in those steps
_DUPLICATE = 0.8  # of the larger candidate's rows: two that share more are duplicates


class BoxCandidate(NamedTuple):
    """A candidate box and its member rows."""

    box: Component
    members: Ints


def grow(sample: Sample, sets: Sequence[Ints], settings: Settings) -> list[BoxCandidate]:
    """Grow sets of rows into candidate boxes by hard-assignment EM, and drop duplicates."""
    counts = sample.histograms(sets)
    for step in range(_STEPS):
        opening, sizes = step < _OPENING, counts[:, 0].sum(axis=1)
        columns = narrow_columns(counts, sample.marginal, sample.bins, settings, roughly=opening)
        offsets = np.log(sizes / (sample.n_rows - sizes + 1)) + opening * _REACH
        if not (boxes := list(boxes_of(columns, offsets).values())):
            return []
        bits, counts = sample.claims(boxes)
        if not len(counts := counts[kept := _without_duplicates(bits)]):
            return []
    return list(map(BoxCandidate, compress(boxes, kept), map(_positions, bits[kept])))


def _without_duplicates(words: Words) -> Bools:
    sizes, kept = np.bitwise_count(words).sum(axis=1), np.zeros(len(words), dtype=bool)
    for i, member_bits in enumerate(words):
        shared = np.bitwise_count(words[kept] & member_bits).sum(axis=1)
        kept[i] = (
            sizes[i] > 2 and not (shared > _DUPLICATE * np.maximum(sizes[kept], sizes[i])).any()
        )
    return kept


def _positions(words: Words) -> Ints:
    return np.flatnonzero(np.unpackbits(words.view(np.uint8), bitorder="little").view(bool))
