"""Launch code for SEPC: ``bitsets.cu`` once a round, then ``trials.cu`` or ``boxes.cu``."""

import numpy as np

from gpusub.backends.binning import COARSEST, N_CODES, bin_shift, code_map, code_screen, probe_rows
from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.launching import (
    ceil_div,
    empty,
    in_batches,
    launch,
    launch_over,
    upload,
    zeros,
)
from gpusub.backends.cuda.memory import free_bytes
from gpusub.backends.portable.matrix import Matrix
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.portable.trials import Boxes, Draws, Trials
from gpusub.backends.types import Array, Floats, Ints

# These four are as in the .cu files.
_INDEX_THREADS, _SCREEN_THREADS, _COUNT_THREADS = 256, 256, 128
_TILE_ROWS = 1024
_BLOCKS_PER_SM = 16  # enough to keep every multiprocessor full


class CudaTrials(Trials):
    """SEPC's trials on a GPU, with at most two host waits for each batch."""

    def __init__(self, table: Matrix, span: Floats | None) -> None:
        self.dtype = table.dtype
        self.n_rows, self.n_columns = n, d = table.n_rows, table.n_columns
        origin, self.scale = code_map(table.fetch(probe_rows(n)) if span is None else span)
        self.codes = zeros((n, ceil_div(d, 4)), np.uint32)
        shift, self.below = self._allocate_bitsets()
        self.n_below = zeros(self.below.shape[:2], np.int32)
        self.index = (table.values, n, d, upload(origin), upload(self.scale), shift)
        launch(
            "build_bitsets",
            self.dtype,
            ceil_div(n, _TILE_ROWS) * ceil_div(d, 32),
            _INDEX_THREADS,
            *(*self.index, self.codes, self.codes.shape[1], self.below, self.n_below),
        )

    def hits(self, draws: Draws, width: Floats, floor: Ints) -> Ints:
        s, n_words = draws.sample_size, self.codes.shape[1]
        screen = code_screen(width, self.scale, 4 * n_words)
        least_dims = screen.least_dims(floor, self.n_rows)
        reach = upload(screen.reach.view(np.uint32))
        given = (*self.index, upload(width), upload(floor, np.int64))
        full_grid = (
            _BLOCKS_PER_SM * runtime.library().cuda.Device().attributes["MultiProcessorCount"]
        )

        def batch(start: int, stop: int) -> Ints:
            size, first = stop - start, draws.start + start
            sets, lengths = empty((s, size), np.int32), zeros(2, np.int32)
            live, hits = empty((size, 2), np.int32), empty((size, 3), np.int32)
            drawing = np.int64(draws.seed), np.int64(first), self.n_rows, sets, s, size
            launch_over("draw_sets", None, size, _SCREEN_THREADS, *drawing)
            trials = (*given, sets, s, size, live, lengths)
            launch(
                "screen_trials",
                self.dtype,
                ceil_div(size, _SCREEN_THREADS // 32),
                _SCREEN_THREADS,
                *(*trials, self.codes, reach, n_words, least_dims, self.n_below),
            )
            grid = min(size, full_grid)
            launch("count_trials", self.dtype, grid, _COUNT_THREADS, *trials, self.below, hits)
            count = int(to_host(lengths)[1])
            found = to_host(hits[:count, :]) if count else np.zeros((0, 3), np.int32)
            return np.asarray(found[found[:, 0].argsort()] + np.array([first, 0, 0]))

        return in_batches(batch, draws.stop - draws.start, 4 * (s + 5))

    def count_boxes(self, boxes: Boxes, need: Ints) -> Ints:
        def batch(start: int, stop: int) -> Ints:
            counts = zeros(stop - start, np.int32)
            given = (*boxes.at(np.arange(start, stop)), need[start:stop].astype(np.int64))
            arguments = (*self.index, self.below, *map(upload, given), counts)
            launch("count_boxes", self.dtype, stop - start, _COUNT_THREADS, *arguments)
            return to_host(counts).astype(np.int64)

        return in_batches(batch, len(need), 20 + 20 * int(boxes.n_dims.max(initial=0)))

    def _allocate_bitsets(self) -> tuple[int, Array]:
        """Allocate the bitset index with the finest bins that fit, and return its shift and it.

        Coarser bins prune less, but give the same counts.
        """
        n, d = self.n_rows, self.n_columns
        shift = bin_shift(n * d, free_bytes() // 2)
        # Held back until the bitsets are placed, so that the smallest batches still fit.
        _reserve = empty(512 * (d + 16), np.uint8)
        while True:
            try:
                return shift, empty((d, (N_CODES >> shift) + 1, ceil_div(n, 32)), np.uint32)
            except MemoryError as error:
                if shift == COARSEST or not runtime.is_out_of_memory(error):
                    raise
                shift += 1
