"""The parts of a mixture that valleys in the rows' density separate.

The density is a nearest-neighbour estimate. The mixture's own would not do, since it dips between
any two components that tile a shape. Peaks are merged by their persistence, as in ToMATo (Chazal,
Guibas, Oudot and Skraba 2013).
"""

import numpy as np
from scipy.spatial import KDTree

from gpusub.backends.portable.points import UNKNOWN, Points
from gpusub.backends.types import Floats, Ints
from gpusub.base.statistics import TINY
from gpusub.mixture.gaussians.space import Space
from gpusub.tables.sampling import even_ranks

_MOST_AXES = 4  # In more, a valley is seldom seen between groups that touch.
_ROWS, _MOST_NEIGHBOURS = 256, 64  # for each component; more neighbours would blur small ones
_LINKS = 10  # of a row to its nearest ones, enough to keep an even patch connected
_NEIGHBOURS = 0.8  # times the root of the rows give a density: the usual rate for such an estimate
# A valley's log density is so far below the lower peak's, and lower by a standard error. Along a
# curve no path leads around a chance dip, so it takes so many more, over the dimension.
_DEPTH, _ERRORS = 0.2, 5


def basins(points: Points, space: Space, labels: Ints, k: int) -> tuple[Ints, Ints]:
    """Return two groupings of ``k`` components: by deep density valleys, and by any valley."""
    rows, d = even_ranks(points.n_rows, _ROWS * k), len(space.steps)
    values, labels = points.part(rows).fetch(), labels[rows]
    is_used = (values != UNKNOWN).all(axis=1)
    if d > _MOST_AXES or len(space.shares) or is_used.sum() <= _LINKS:
        return np.zeros(k, np.int64), np.arange(k)
    values, labels = values[is_used] / space.steps, labels[is_used]
    rng = np.random.default_rng(0)
    for column in values.T:  # Each is spread to its neighbours, so no valley parts whole numbers.
        levels, at = np.unique(column, return_inverse=True)
        gaps = np.diff(levels, prepend=levels[0], append=levels[-1])
        gaps = gaps.clip(max=3 * np.median(gaps)) / 2  # A wider one is empty space.
        column += rng.uniform(-gaps[at], gaps[at + 1] + TINY)
    count = max(
        min(int(_NEIGHBOURS * len(values) ** 0.5), _MOST_NEIGHBOURS) * max(2 // d, 1), _LINKS
    )
    distances, near = KDTree(values).query(values, count)
    # The rows' own dimension, which is 1 along a curve (Levina and Bickel 2004).
    dimension = np.log(2) / np.median(
        np.log((distances[:, -1] + TINY) / (distances[:, count // 2] + TINY))
    ).clip(TINY)
    heights = -dimension * np.log(np.square(distances).mean(axis=1) + TINY) / 2
    # A curve needs more links than a patch to stay connected.
    near = near[:, : max(_LINKS, int(count / max(dimension, 1) ** 2))]
    peaks = near[np.arange(len(near)), heights[near].argmax(axis=1)]
    for _ in range(len(near).bit_length()):
        peaks = peaks[peaks]
    # With each column past two a depth says less either way, and the shared rows decide.
    depth, doubt = _DEPTH + (1 + _ERRORS / max(dimension, 1)) / count**0.5, _DEPTH * max(d - 2, 0)
    parts = []
    for least in (depth + doubt, depth - doubt):
        numbers = _merged(peaks, near, heights, least)
        votes = np.zeros((k + 1, numbers.max() + 1))
        np.add.at(votes, (labels, numbers), 1)
        parts.append(votes[:k].argmax(axis=1))
    return parts[0], parts[1]


def _merged(peaks: Ints, near: Ints, heights: Floats, depth: float) -> Ints:
    """Return each row's basin, after merging those that no valley of ``depth`` separates."""
    tops, own = np.unique(peaks, return_inverse=True)
    first, link = np.nonzero(own[:, None] != own[near])
    ends = np.array([first, near[first, link]])
    ends = ends[:, np.argsort(-heights[ends].min(axis=0), kind="stable")]
    parts, highest = np.arange(len(tops)), heights[tops]
    for pair in ends.T[np.sort(np.unique(own[ends], axis=1, return_index=True)[1])]:
        a, b = parts[own[pair]]
        if min(highest[a], highest[b]) - heights[pair].min() < depth:
            parts[parts == b], highest[a] = a, max(highest[a], highest[b])
    return parts[own]
