"""STATPC's kernel: the ranking of 2D supports (Moise and Sander 2008, section 4.1.1)."""

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Floats, Ints

# A key is support << 32 | LAST_PAIR - (i * d + j): the greatest is the fullest, then the first.
LAST_PAIR = 0xFFFFFFFF


class Supports:
    """STATPC's kernel, which ranks the pairs of columns of fixed points around many anchors."""

    def __init__(self, points: Array) -> None:
        self.points = points
        self.n_columns = points.shape[1]

    def rank(self, lower: Floats, upper: Floats, top: int) -> tuple[Ints, Ints]:
        """Return each window's ``top`` pairs of columns (windows by top by 2) and their supports.

        A window is a closed interval on each column: ``lower`` and ``upper`` are windows by d, in
        the points' precision. A pair's support is the points in both of its intervals.
        """
        if len(lower) == 0 or top == 0:
            keys: Ints = np.zeros((len(lower), top), dtype=np.int64)
        else:
            keys = self._keys(np.ascontiguousarray(lower), np.ascontiguousarray(upper), top)
        return np.stack(
            np.divmod(LAST_PAIR - (keys & LAST_PAIR), self.n_columns), axis=2
        ), keys >> 32

    def _keys(self, lower: Floats, upper: Floats, top: int) -> Ints:
        xp, (n, d) = array_namespace(self.points), self.points.shape
        low, high = asarray_like(lower, self.points), asarray_like(upper, self.points)
        pairs = asarray_like(np.ravel_multi_index(np.triu_indices(d, 1), (d, d)), self.points)
        exact = xp.float32 if n < 1 << 24 else xp.float64
        keys = []
        for part in blocks(len(lower), d * max(n, d)):
            met = (self.points >= low[part, None, :]) & (self.points <= high[part, None, :])
            met = xp.astype(met, exact)
            gram = xp.reshape(met.mT @ met, (-1, d * d))
            supports = xp.astype(xp.take(gram, pairs, axis=1), xp.int64)
            keys.append(-xp.sort(-(supports * (1 << 32) + (LAST_PAIR - pairs)), axis=1)[:, :top])
        return to_host(xp.concat(keys))
