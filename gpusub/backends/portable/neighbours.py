"""The kernel of SEPC's guided trials: the rows that agree most with an anchor row."""

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.codes import Bytes
from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Ints

WINDOW = 26  # a tenth of a byte's range; eight of them still fit in a byte
LARGEST_SET = 32


class Neighbours:
    """Nearest neighbours among rows of bytes, by L1 distance with each term capped at WINDOW."""

    def __init__(self, places: Array) -> None:
        self.places = places
        self.n_rows, self.n_columns = places.shape

    def nearest(self, anchors: Ints, size: int) -> tuple[Ints, Bytes]:
        """Return each anchor's ``size`` nearest rows, and how many are within WINDOW by column.

        The rows are int32, nearest and then earliest first. ``size`` is at most n and LARGEST_SET.
        """
        xp, (n, d) = array_namespace(self.places), self.places.shape
        places, chosen = xp.astype(self.places, xp.int16), asarray_like(anchors, self.places)
        position = asarray_like(np.arange(n), places)
        sets, agreeing = [], []
        for part in blocks(len(anchors), n * d):
            own = xp.take(places, chosen[part], axis=0)[:, None, :]
            gaps = xp.minimum(xp.abs(places - own), WINDOW)
            rows = xp.sort(xp.sum(gaps, axis=2) * n + position, axis=1)[:, :size] % n
            near = xp.reshape(xp.take(places, xp.reshape(rows, (-1,)), axis=0), (-1, size, d))
            sets.append(xp.astype(rows, xp.int32))
            agreeing.append(
                xp.astype(xp.count_nonzero(xp.abs(near - own) < WINDOW, axis=1), xp.uint8)
            )
        return to_host(xp.concat(sets)), to_host(xp.concat(agreeing))
