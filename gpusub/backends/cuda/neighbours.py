"""Launch code for the guided trials' kernel, ``neighbours.cu``."""

import numpy as np

from gpusub.backends.cuda.launching import empty, launch_over, upload
from gpusub.backends.portable.codes import Bytes
from gpusub.backends.portable.neighbours import Neighbours
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.types import Ints

_THREADS = 128  # as in neighbours.cu


class CudaNeighbours(Neighbours):
    """Nearest-neighbour search on bin codes on a GPU, for all anchors in one launch.

    The columns are padded to a multiple of four with columns in which all rows agree.
    """

    def __init__(self, places: Bytes) -> None:
        self.n_rows, self.n_columns = places.shape
        padded = np.ascontiguousarray(np.pad(places, [(0, 0), (0, -self.n_columns % 4)]))
        self.words = upload(padded.view(np.uint32).T)

    def nearest(self, anchors: Ints, size: int) -> tuple[Ints, Bytes]:
        count, n_words = len(anchors), self.words.shape[0]
        sets = empty((count, size), np.int32)
        agreeing = empty((count, n_words), np.uint32)
        arguments = self.words, self.n_rows, n_words, upload(anchors, np.int32), count, size
        launch_over("nearest_rows", None, 32 * count, _THREADS, *arguments, sets, agreeing)
        return to_host(sets), to_host(agreeing).view(np.uint8)[:, : self.n_columns]
