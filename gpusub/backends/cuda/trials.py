"""Launches SEPC's kernels: ``bitsets.cu`` once a round, then ``trials.cu`` or ``boxes.cu``."""

import numpy as np

from gpusub.backends.binning import COARSEST, N_CODES, bin_shift, code_map, code_screen, probe_rows
from gpusub.backends.cuda import runtime
from gpusub.backends.cuda.launching import ceil_div, in_batches, launch, upload
from gpusub.backends.cuda.memory import free_bytes
from gpusub.backends.portable.matrix import Matrix
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.portable.trials import Boxes, Trials, Winners, unpack
from gpusub.backends.types import Array, Floats, Ints

# These four are as in the .cu files.
_INDEX_THREADS, _SCREEN_THREADS, _COUNT_THREADS = 256, 256, 128
_TILE_ROWS = 1024
_BLOCKS_PER_SM = 16  # enough to keep every multiprocessor full


class CudaTrials(Trials):
    """The trial kernel on a GPU. The host waits once for each batch."""

    def __init__(self, table: Matrix, rows: Ints, width: Floats) -> None:
        self.cupy = cupy = runtime.library()
        self.dtype = table.dtype
        self.n_rows, self.n_columns = n, d = len(rows), table.n_columns
        origin, scale = code_map(table.fetch(rows[probe_rows(n)]))
        self.screen = code_screen(width, scale, 4 * ceil_div(d, 4))
        self.reach = upload(self.screen.reach.view(np.uint32))
        self.full_grid = _BLOCKS_PER_SM * cupy.cuda.Device().attributes["MultiProcessorCount"]
        positions = (table.values, upload(rows, np.int64), n, d)
        code_map_there = (upload(origin), upload(scale))

        self.codes = cupy.zeros((n, len(self.screen.reach) // 4), np.uint32)
        shift, self.below = self._allocate_bitsets()
        self.n_below = cupy.zeros(self.below.shape[:2], np.int32)
        launch(
            "build_bitsets",
            self.dtype,
            ceil_div(n, _TILE_ROWS) * ceil_div(d, 32),
            _INDEX_THREADS,
            *(*positions, *code_map_there, shift),
            *(self.codes, self.codes.shape[1], self.below, self.n_below),
        )
        self.index = (*positions, upload(width), *code_map_there, shift)
        self.index_alone = (*positions, *code_map_there, shift, self.below)

    def counts(self, samples: Ints, floor: Ints) -> tuple[Ints, Ints]:
        _, parts = self._run(samples, floor, keep_each=True)
        each = np.hstack([np.zeros((2, 0), dtype=np.int64), *parts])
        return each[0], each[1]

    def winners(self, samples: Ints, floor: Ints) -> Winners:
        return unpack(to_host(self._run(samples, floor, keep_each=False)[0]).astype(np.int64))

    def count_boxes(self, boxes: Boxes, need: Ints) -> Ints:
        def batch(start: int, stop: int) -> Ints:
            counts = self.cupy.zeros(stop - start, np.int32)
            given = (*boxes.at(np.arange(start, stop)), need[start:stop].astype(np.int64))
            arguments = (*self.index_alone, *map(upload, given), counts)
            launch("count_boxes", self.dtype, stop - start, _COUNT_THREADS, *arguments)
            return to_host(counts)

        parts = in_batches(batch, len(need), 20 + 20 * int(boxes.n_dims.max(initial=0)))
        return np.concatenate([np.zeros(0, dtype=np.int64), *parts])

    def _allocate_bitsets(self) -> tuple[int, Array]:
        """The finest bins that fit. Coarser ones prune less, and count the same."""
        n, d = self.n_rows, self.n_columns
        shift = bin_shift(n * d, free_bytes() // 2)
        # Held back until the bitsets are placed, so that the smallest batches still fit.
        _reserve = self.cupy.empty(512 * (d + 16), np.uint8)
        while True:
            try:
                return shift, self.cupy.empty(
                    (d, (N_CODES >> shift) + 1, ceil_div(n, 32)), np.uint32
                )
            except MemoryError as error:
                if shift == COARSEST or not runtime.is_out_of_memory(error):
                    raise
                shift += 1

    def _run(self, samples: Ints, floor: Ints, *, keep_each: bool) -> tuple[Array, list[Array]]:
        cupy, s = self.cupy, len(samples)
        keys = cupy.zeros(self.n_columns + 1, np.uint64)
        floor_there = upload(floor, np.int64)
        least_dims = self.screen.least_dims(floor, self.n_rows)

        def batch(start: int, stop: int) -> Array:
            size = stop - start
            drawn = upload(samples[:, start:stop], np.int32)
            live, n_live = cupy.empty((size, 2), np.int32), cupy.zeros(1, np.int32)
            each = cupy.zeros((2, size if keep_each else 1), np.int32)
            trials = (*self.index, drawn, s, size, floor_there)
            launch(
                "screen_trials",
                self.dtype,
                ceil_div(size, _SCREEN_THREADS // 32),
                _SCREEN_THREADS,
                *(*trials, self.codes, self.reach, self.codes.shape[1], least_dims),
                *(self.n_below, live, n_live),
            )
            launch(
                "count_trials",
                self.dtype,
                min(size, self.full_grid),
                _COUNT_THREADS,
                *(*trials, self.below, live, n_live, start, keys, int(keep_each), each),
            )
            return to_host(each) if keep_each else None

        return keys, in_batches(batch, samples.shape[1], 4 * (s + 4))
