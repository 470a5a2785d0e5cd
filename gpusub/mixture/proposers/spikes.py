"""Proposals from histograms: a cluster that is large for its rows leaves a spike in each column.

Trials miss three such clusters. One holds most of the rows, so that rows agree in it no more than
usual. One lies in a cloud whose correlations outweigh it. And one lies inside another cluster.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Floats, Ints
from gpusub.base.statistics import TINY
from gpusub.mixture.boxes.narrow import boxes_of, narrow_columns
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings

# Windows, in bins. They are tried apart, since the top of any bell fills a wide one.
_NARROW, _WIDE = (4, 8, 16, 24), (36, 54, 72)
SIZES = _NARROW + _WIDE
_FLANK = 12
_FAINT = 3  # nats: a spike only has to be worth a try
_MOST, _PARTNERS = 24, 256  # columns with the sharpest spikes: to start from, and to narrow by
CLEARLY = 3  # times as dense as beside it


def spike_sets(part: Sample) -> Iterator[Ints]:
    """Yield the rows in each column's sharpest spike, narrowed by spikes in two more."""
    everyone = np.arange(part.n_rows)
    for sizes, contrast in ((_NARROW, 1), (_WIDE, CLEARLY)):
        evidence, first, stop = sharpest_spikes(part.marginal, part.bins.borders, sizes, contrast)
        order = np.argsort(-evidence, kind="stable")
        if len(dims := order[:_MOST][evidence[order[:_MOST]] > _FAINT]):
            sets = [_within(part, everyone, j, first[j], stop[j]) for j in dims]
            spiky = np.sort(order[:_PARTNERS])
            used = list(spiky.searchsorted(dims)[:, None])
            yield from sorted(narrowed_sets(part.only(spiky), sets, used, sizes, contrast), key=len)


def narrowed_sets(
    part: Sample,
    sets: Sequence[Ints],
    used: Sequence[Ints],
    sizes: Sequence[int] = _NARROW,
    contrast: float = 1,
) -> list[Ints]:
    """Narrow each set by its sharpest spikes, in up to two columns that it has not used."""
    sets, used, enough = list(sets), list(used), math.log(4 * part.n_columns)
    for _ in range(2):
        for i, j, rows in list(_narrowed(part, sets, used, sizes, contrast, enough)):
            sets[i], used[i] = rows, np.append(used[i], j)
    return sets


def nested_boxes(
    sample: Sample, boxes: list[Component], labels: Ints, settings: Settings
) -> list[Component]:
    """Return a box inside each box whose rows have a spike in a column that it does not use."""
    members, least = [np.flatnonzero(labels == k) for k in range(len(boxes))], settings.least_rows
    enough = math.log((len(boxes) + 1) * sample.n_columns / settings.significance)
    spikes = _narrowed(sample, members, [box.dims for box in boxes], SIZES, CLEARLY, enough)
    if not (
        sets := [rows for k, _, rows in spikes if least <= len(rows) <= len(members[k]) - least]
    ):
        return []
    columns = narrow_columns(sample.histograms(sets), sample.marginal, sample.bins, settings)
    offsets = np.log([len(rows) / (np.count_nonzero(labels < 0) + 1) for rows in sets])
    return list(boxes_of(columns, offsets).values())


def sharpest_spikes(
    counts: Ints, borders: Floats, sizes: Sequence[int], contrast: float
) -> tuple[Floats, Ints, Ints]:
    """Find each histogram's window that most exceeds ``contrast`` times its denser flank.

    Returns about -log p, the window's first bin, and the bin after its last.
    """
    # Bins go first, so that a window's ends are whole rows of these arrays.
    below = np.zeros((N_BINS + 1, *counts.shape[:-1]), np.float32)
    below[1:] = np.moveaxis(counts[..., :N_BINS].cumsum(axis=-1, dtype=np.int32), -1, 0)
    borders = np.expand_dims(borders.T, tuple(range(1, counts.ndim - 1)))
    starts, size = np.transpose(
        [(a, s) for s in sizes for a in range(1, N_BINS - s + 4, min(s // 3 + 1, 5))]
    )
    flank = size.clip(max=_FLANK)
    ends = [(starts + step).clip(1, N_BINS - 1) for step in (-flank, 0, size, size + flank)]
    left, inside, right = (b - a for a, b in pairwise(below[end] for end in ends))
    lengths = [(b - a).astype(np.float32) for a, b in pairwise(borders[end] for end in ends)]
    for flanking, side in ((left, lengths[0]), (right, lengths[2])):
        flanking += 1
        flanking *= np.where(side > TINY, lengths[1] / side.clip(min=TINY), 0)
    expected = np.maximum(left, right, out=left)
    expected *= contrast
    evidence = (inside - expected).clip(min=0) ** 2 / (2 * (inside + expected) + 1) * (expected > 0)
    best = evidence.argmax(axis=0)
    return evidence.max(axis=0), ends[1][best], ends[2][best]


def _narrowed(
    sample: Sample,
    sets: Sequence[Ints],
    used: Sequence[Ints],
    sizes: Sequence[int],
    contrast: float,
    enough: float,
) -> Iterator[tuple[int, int, Ints]]:
    for part in blocks(len(sets), 4 * N_BINS * sample.n_columns):
        found = sharpest_spikes(sample.histograms(sets[part]), sample.bins.borders, sizes, contrast)
        for i, (evidence, first, stop) in enumerate(zip(*found, strict=True), part.start):
            evidence[used[i]] = 0
            if evidence[j := evidence.argmax()] > enough:
                yield i, int(j), _within(sample, sets[i], j, first[j], stop[j])


def _within(sample: Sample, rows: Ints, j: int, first: int, stop: int) -> Ints:
    codes = sample.codes[rows, j]
    return rows[(codes >= first) & (codes < stop)]
