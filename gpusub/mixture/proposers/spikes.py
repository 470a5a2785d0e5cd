"""Proposals from the spikes that a large cluster leaves in its columns' histograms.

Trials miss three kinds of such cluster. One holds most of the rows, so that rows agree in it no
more than usual. One lies in a distribution whose correlations outweigh it. And one lies inside
another cluster.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.base.statistics import TINY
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
    every = np.arange(part.n_rows)
    for contrast in (1, _CLEARLY):
        evidence, spans = _sharpest_spikes(part, part.marginal, contrast)
        order = np.argsort(-evidence, kind="stable")
        some = part.only(spiky := np.sort(order[:_PARTNERS]))
        sets = (
            narrow_by_spikes(
                some, _within(part, every, j, *spans[j]), spiky.searchsorted(j), contrast
            )
            for j in order[: min(_MOST, np.sum(evidence > 2))]
        )
        yield from sorted(sets, key=len)


def narrow_by_spikes(
    part: Sample, rows: Ints, dims: Ints, contrast: float = 1, level: float = 0.25, n_steps: int = 2
) -> Ints:
    """Narrow a set of rows by its sharpest spikes, in columns other than ``dims``."""
    for _ in range(n_steps):
        evidence, spans = _sharpest_spikes(part, part.histograms([rows])[0], contrast)
        evidence[dims] = 0
        if evidence[j := evidence.argmax()] < math.log(part.n_columns / level):
            break
        rows, dims = _within(part, rows, j, *spans[j]), np.append(dims, j)
    return rows


def label_inner_spikes(
    sample: Sample, boxes: list[Component], labels: Ints, settings: Settings
) -> Ints:
    """Return labels with a new one for each spike of a box's rows, in a column that it lacks."""
    labels, level = labels.copy(), settings.significance / (len(boxes) + 1)
    for k, box in enumerate(boxes):
        rows = np.flatnonzero(labels == k)
        used = np.r_[box.dims, np.flatnonzero(sample.bins.is_category)]  # Any level is a spike.
        inner = narrow_by_spikes(sample, rows, used, _CLEARLY, level, n_steps=1)
        if min(len(inner), len(rows) - len(inner)) >= settings.least_rows:
            labels[inner] = labels.max() + 1
    return labels


def _sharpest_spikes(part: Sample, counts: Ints, contrast: float) -> tuple[Floats, Ints]:
    """Find each histogram's window that most exceeds ``contrast`` times its denser flank.

    Return about -log p for each, and its window's first bin and the bin after its last.
    """
    sizes = _NARROW if contrast == 1 else _NARROW + _WIDE
    windows = [(a, s) for s in sizes for a in range(1, N_BINS - s + 2, s.bit_length() - 1)]
    starts, size = np.transpose(windows)
    flank = size.clip(max=_FLANK)
    ends = (starts + np.array([-flank, 0 * size, size, size + flank])).clip(1, N_BINS - 1)
    # Bins go first, so that a window's ends are whole rows of these arrays.
    inside, lengths = (
        np.diff(each.T.astype(np.float32, "C")[ends], axis=0)
        for each in (cumulative(counts), part.bins.borders)
    )
    densities = (inside + 1) / lengths.clip(min=TINY) * (lengths > TINY)
    expected = contrast * lengths[1] * np.maximum(densities[0], densities[2])
    evidence = (
        (inside[1] - expected).clip(min=0) ** 2 / (2 * (inside[1] + expected) + 1) * (expected > 0)
    )
    best = evidence.argmax(axis=0)
    return evidence.max(axis=0), ends[1:-1, best].T


def _within(sample: Sample, rows: Ints, j: int | np.integer, first: int, stop: int) -> Ints:
    codes = sample.codes[rows, j]
    return rows[(codes >= first) & (codes < stop)]
