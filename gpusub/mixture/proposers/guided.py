"""Guided trials: the rows that agree most with an anchor row, as its discriminating set.

A blind trial lies in a cluster with chance ``share ** sample_size``, which is hopeless for a rare
cluster. A guided one needs only its anchor to.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings
from gpusub.tables.sampling import draw_ranks

_SET_ROWS = 24  # enough to tell a narrow column from chance, and half of the smallest cluster


def guided_sets(
    part: Sample, smallest: int, settings: Settings, rng: np.random.Generator
) -> Iterator[Ints]:
    """Yield the nearest rows of each of some drawn anchors, the narrowest set first."""
    n, varies = part.n_rows, part.bins.varies
    # Enough to hit a cluster, and half as many again: one at its rim may fail.
    anchors = draw_ranks(n, math.ceil(-1.5 * math.log(settings.significance) * n / smallest), rng)
    size = min(max(n // 8, 6), _SET_ROWS, n)
    sets, agreeing = part.kernels.neighbours(part.ranks(rng) * varies).nearest(anchors, size)
    settings.on_anchors(len(anchors))
    # Only a column in which half the set agrees counts, and a unanimous one by far the most.
    worth = ((2 * np.arange(size + 1) - size).clip(0) ** 2).astype(np.uint16)
    narrowness = worth[agreeing[:, varies]].sum(axis=1, dtype=np.int64)
    yield from sets[np.argsort(-narrowness, kind="stable")[: np.count_nonzero(narrowness)]]
