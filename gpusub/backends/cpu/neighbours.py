"""The guided trials' kernel, with vector lanes across a tile of rows."""

import numpy as np

from gpusub.backends.cpu.compiling import kernel
from gpusub.backends.cpu.intrinsics import GROUP, TILE, lowest_bit, nearer_rows
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.codes import Bytes
from gpusub.backends.portable.neighbours import WINDOW, Neighbours
from gpusub.backends.types import Ints

_ANCHORS = 32  # that meet a tile while it is in the cache


class CpuNeighbours(Neighbours):
    """The guided trials' kernel over column-major tiles of rows, padded with constant columns."""

    def __init__(self, places: Bytes, threads: Threads) -> None:
        super().__init__(places)
        n, d = places.shape
        self.places = np.pad(places, [(0, -n % TILE), (0, -d % GROUP)])
        self.tiles = self.places.reshape(-1, TILE, self.places.shape[1]).transpose(0, 2, 1).copy()
        self.threads = threads

    def nearest(self, anchors: Ints, size: int) -> tuple[Ints, Bytes]:
        own = self.places[anchors]
        sets, agreeing = np.zeros((len(own), size), np.int32), np.zeros_like(own)
        self.threads.map(
            lambda a, b: _nearest(
                self.places, self.tiles, self.n_rows, own[a:b], sets[a:b], agreeing[a:b]
            ),
            len(own),
            self.tiles.size // 16,
        )
        return sets, agreeing[:, : self.n_columns]


@kernel
def _nearest(
    places: Bytes, tiles: Bytes, n: int, anchors: Bytes, sets: Ints, agreeing: Bytes
) -> None:
    last, distances = sets.shape[1] - 1, np.empty(TILE, np.int32)
    kept = np.full(sets.shape, np.iinfo(np.int32).max, np.int32)
    for first in range(0, len(anchors), _ANCHORS):
        for t in range(len(tiles)):
            for a in range(first, min(first + _ANCHORS, len(anchors))):
                nearer = nearer_rows(tiles, t, anchors, a, WINDOW, kept[a, last], distances)
                while nearer:
                    lane = lowest_bit(nearer)
                    nearer &= nearer - np.uint64(1)
                    distance, row, place = distances[lane], t * TILE + lane, last
                    if row < n and distance < kept[a, last]:
                        while place > 0 and kept[a, place - 1] > distance:
                            kept[a, place], sets[a, place] = kept[a, place - 1], sets[a, place - 1]
                            place -= 1
                        kept[a, place], sets[a, place] = distance, row
    for a in range(len(anchors)):
        own, counts = anchors[a], agreeing[a]
        for row in sets[a]:
            other = places[row]
            for j in range(len(own)):
                counts[j] += abs(np.int32(other[j]) - np.int32(own[j])) < WINDOW
