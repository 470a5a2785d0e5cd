"""What STATPC proposes to the mixture: the fullest 2D windows around anchors (section 4.1.1)."""

from collections.abc import Callable, Iterator

import numpy as np

from gpusub.backends.types import Box, Ints
from gpusub.base.statistics import excess
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.proposers.guided import draw_anchors
from gpusub.mixture.settings import FIRST_ROWS, ROWS_NEEDED
from gpusub.statpc.paper.candidates import DELTAS, windows
from gpusub.tables.sampling import draw_ranks

_MISS = 0.01
_PAIRS = 2  # of each window


def fullest_windows(
    on_anchors: Callable[[int], object], part: Sample, rng: np.random.Generator
) -> Iterator[Ints]:
    """Yield the rows of the windows, in pairs of columns, that most exceed an even share."""
    if part.n_columns < 2:
        return
    dtype, d = part.kernels.dtype, part.n_columns
    # On ranks, a column's own shape fills all windows of one size alike.
    points = np.where(part.bins.varies, part.ranks(rng) / 256, np.nan).astype(dtype)
    # In more rows, chance fills the smallest window as well as the rows sought would.
    some = points[draw_ranks(len(points), FIRST_ROWS, rng)]
    anchors = some[draw_anchors(len(some), min(ROWS_NEEDED, len(some) // 10 + 1), _MISS, rng)]
    lower, upper = (each.reshape(-1, d).astype(dtype) for each in windows(anchors))
    pairs, supports = part.kernels.supports(some).rank(lower, upper, min(_PAIRS, d - 1))
    on_anchors(len(anchors))
    surprise = excess(supports, np.array(len(some)), np.tile(4 * DELTAS**2, len(anchors))[:, None])
    for place in np.argsort(-surprise, axis=None, kind="stable")[: np.count_nonzero(surprise)]:
        window, rank = divmod(int(place), supports.shape[1])
        dims = pairs[window, rank]
        yield np.flatnonzero(Box(dims, lower[window, dims], upper[window, dims]).holds(points))
