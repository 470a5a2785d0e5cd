"""Proposals from STATPC's ranking of 2D supports (section 4.1.1 of its paper)."""

from collections.abc import Iterator

import numpy as np

from gpusub.backends.types import Ints
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import FIRST_ROWS, Settings

_ANCHORS = 100  # miss a cluster of 5% of the rows less than one time in a hundred
_REACH = 26  # of 256 ranks: the paper's middle window, a tenth of a column each way


def support_sets(part: Sample, settings: Settings, rng: np.random.Generator) -> Iterator[Ints]:
    """Yield the rows near each anchor in its fullest pair of columns, the fullest first."""
    if settings.ranks_supports and part.n_columns > 1:
        # On ranks, a column's own shape fills all windows alike.
        points = part.ranks(rng).astype(part.kernels.dtype)
        anchors = (some := rng.permutation(points)[:FIRST_ROWS])[:_ANCHORS]
        pairs, supports = part.kernels.supports(some).rank(anchors - _REACH, anchors + _REACH, 1)
        for i in np.argsort(-supports[:, 0], kind="stable"):
            dims = pairs[i, 0]
            yield np.flatnonzero(np.abs(points[:, dims] - anchors[i, dims]).max(axis=1) <= _REACH)
