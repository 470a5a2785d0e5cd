"""CASH's proposals: how many points lie near each of many flats through a few of them.

Points are float32, and every back end rounds each step as this one does.
"""

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Floats, Ints

N_BANDS = 8
MOST_AXES = 12


class NearFlats:
    """Counts over a fixed set of points, given as d by n."""

    def __init__(self, columns: Array) -> None:
        self.columns = columns
        self.n_columns, self.n_rows = columns.shape

    def flags(self, origins: Floats, axes: Floats, limits: Floats) -> Ints:
        """Flags by q by N_BANDS: the points whose squared distance is at most each of ``limits``.

        A flag is a line, a plane through it and so on: an origin, and q orthonormal ``axes``, at
        most MOST_AXES. The limits ascend.
        """
        xp, x = array_namespace(self.columns), self.columns
        counts = np.empty((*axes.shape[:2], N_BANDS), np.int32)
        there, frames, bands = (asarray_like(each, x) for each in (origins, axes, limits))
        for part in blocks(len(origins), self.n_rows * (self.n_columns + N_BANDS)):
            offsets = [x[j, :] - there[part, j, None] for j in range(self.n_columns)]
            squares = _dot(offsets, offsets)
            for k in range(axes.shape[1]):
                along = _dot([frames[part, k, j, None] for j in range(self.n_columns)], offsets)
                squares = squares - along * along
                near = squares[:, None, :] <= bands[:, None]
                counts[part, k] = to_host(xp.count_nonzero(near, axis=2))
        return counts

    def triples(self, triples: Ints, draws: Ints, limit: float) -> tuple[Ints, Ints]:
        """For each three columns, the best plane through three drawn points: its worth, its draw.

        The second half of the points is the first with each column shuffled. A plane's worth is
        the points of the first half within the squared distance ``limit``, less twice the second's.
        """
        xp, half = array_namespace(self.columns), self.n_rows // 2
        keys, drawn = [], asarray_like(draws.astype(np.int64), self.columns)
        order = asarray_like(np.arange(len(draws)), self.columns)
        for part in blocks(len(triples), 4 * len(draws) * self.n_rows):
            chosen = asarray_like(triples[part].astype(np.int64), self.columns)
            own = [xp.take(self.columns, chosen[:, j], axis=0) for j in range(3)]
            a, b, c = ([xp.take(x, drawn[:, i], axis=1)[..., None] for x in own] for i in range(3))
            u, v = ([end[j] - a[j] for j in range(3)] for end in (b, c))
            normal = [u[j - 2] * v[j - 1] - u[j - 1] * v[j - 2] for j in range(3)]
            miss = _dot(normal, [x[:, None, :] for x in own]) - _dot(normal, a)
            near = miss * miss < _dot(normal, normal) * float(np.float32(limit))
            real, shuffled = (
                xp.count_nonzero(near[..., at], axis=2) for at in (slice(half), slice(half, None))
            )
            keys.append(xp.max((real - 2 * shuffled) * (1 << 32) - order, axis=1))
        return split_keys(to_host(xp.concat(keys)))


def split_keys(keys: Ints) -> tuple[Ints, Ints]:
    """A key is worth * 2**32 - draw: the greatest is the best, then the first."""
    draws = -keys % (1 << 32)
    return (keys + draws) >> 32, draws


def _dot(first: list[Array], second: list[Array]) -> Array:
    """In order: a library's own sum may group its terms in any way."""
    total = first[0] * second[0]
    for a, b in zip(first[1:], second[1:], strict=True):
        total = total + a * b
    return total
