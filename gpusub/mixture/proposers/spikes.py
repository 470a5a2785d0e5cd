"""Proposals from histograms: a cluster that is large for its rows leaves a spike in each column.

Trials miss three such clusters. One holds most of the rows, so that rows agree in it no more than
usual. One lies in a cloud whose correlations outweigh it. And one lies inside another cluster.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.base.statistics import TINY
from gpusub.mixture.boxes.narrow import boxes_of, narrow_columns
from gpusub.mixture.columns.bins import N_BINS, cumulative
from gpusub.mixture.columns.components import Component
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings

# Windows, in bins. The top of any bell fills a wide one, so those need a contrast above 1.
_NARROW, _WIDE = (4, 8, 16, 24), (40, 72)
_FLANK = 12
_MOST, _PARTNERS = 24, 256  # columns with the sharpest spikes: to start from, and to narrow by
_CLEARLY = 3  # times as dense as beside it


def spike_sets(part: Sample) -> Iterator[Ints]:
    """Yield the rows in each column's sharpest spike, narrowed by spikes in two more."""
    for contrast in (1, _CLEARLY):
        evidence, first, stop = _sharpest_spikes(part.marginal, part.bins.borders, contrast)
        order, everyone = np.argsort(-evidence, kind="stable"), np.arange(part.n_rows)
        dims, spiky = order[:_MOST][evidence[order[:_MOST]] > 2], np.sort(order[:_PARTNERS])
        sets = [_within(part, everyone, j, first[j], stop[j]) for j in dims]
        used = spiky.searchsorted(dims)[:, None]
        yield from sorted(narrow_by_spikes(part.only(spiky), sets, used, contrast), key=len)


def narrow_by_spikes(
    part: Sample,
    sets: Sequence[Ints],
    used: Iterable[Ints],
    contrast: float = 1,
    level: float = 0.25,
    n_steps: int = 2,
) -> list[Ints]:
    """Narrow each set of rows by its sharpest spikes, in columns that it has not used."""
    result = []
    for rows, dims in zip(sets, used, strict=True):
        for _ in range(n_steps):
            evidence, first, stop = _sharpest_spikes(
                part.histograms([rows])[0], part.bins.borders, contrast
            )
            evidence[dims] = 0
            if evidence[j := evidence.argmax()] < math.log(part.n_columns / level):
                break
            rows, dims = _within(part, rows, j, first[j], stop[j]), np.append(dims, j)
        result.append(rows)
    return result


def nested_boxes(
    sample: Sample, boxes: list[Component], labels: Ints, settings: Settings
) -> list[Component]:
    """Return a box inside each box whose rows have a spike in a column that it does not use."""
    members, least = [np.flatnonzero(labels == k) for k in range(len(boxes))], settings.least_rows
    level = settings.significance / (len(boxes) + 1)
    inner = narrow_by_spikes(sample, members, [box.dims for box in boxes], _CLEARLY, level, 1)
    sets = [a for a, b in zip(inner, members, strict=True) if least <= len(a) <= len(b) - least]
    if not sets:
        return []
    columns = narrow_columns(sample.histograms(sets), sample.marginal, sample.bins, settings)
    offsets = np.log([len(rows) / (np.sum(labels < 0) + 1) for rows in sets])
    return list(boxes_of(columns, offsets).values())


def _sharpest_spikes(counts: Ints, borders: Floats, contrast: float) -> tuple[Floats, Ints, Ints]:
    """Find each histogram's window that most exceeds ``contrast`` times its denser flank.

    Returns about -log p, the window's first bin, and the bin after its last.
    """
    sizes = _NARROW if contrast == 1 else _NARROW + _WIDE
    windows = [(a, s) for s in sizes for a in range(1, N_BINS - s + 2, s.bit_length() - 1)]
    starts, size = np.transpose(windows)
    flank = size.clip(max=_FLANK)
    ends = (starts + np.array([-flank, 0 * size, size, size + flank])).clip(1, N_BINS - 1)
    # Bins go first, so that a window's ends are whole rows of these arrays.
    inside, lengths = (
        np.diff(each.T.astype(np.float32, "C")[ends], axis=0)
        for each in (cumulative(counts), borders)
    )
    densities = (inside + 1) / lengths.clip(min=TINY) * (lengths > TINY)
    expected = contrast * lengths[1] * np.maximum(densities[0], densities[2])
    evidence = (
        (inside[1] - expected).clip(min=0) ** 2 / (2 * (inside[1] + expected) + 1) * (expected > 0)
    )
    best = evidence.argmax(axis=0)
    return evidence.max(axis=0), ends[1, best], ends[2, best]


def _within(sample: Sample, rows: Ints, j: int | np.integer, first: int, stop: int) -> Ints:
    codes = sample.codes[rows, j]
    return rows[(codes >= first) & (codes < stop)]
