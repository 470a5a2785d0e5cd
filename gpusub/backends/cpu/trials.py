"""SEPC's trials. Each passes four tests, cheapest first, and leaves at the first that it fails.

1. The 8-bit codes of its sample bound its number of columns from above.
2. The histogram of each of its columns bounds its count.
3. The AND of its columns' bitsets bounds its count, more tightly after each column.
4. Only the rows left that lie in a bin at a bound are compared with the bound itself.
"""

import numpy as np

from gpusub.backends.binning import code_screen
from gpusub.backends.cpu.bitsets import Bytes, Index, build_index
from gpusub.backends.cpu.compiling import inline, kernel
from gpusub.backends.cpu.counting import Words, bin_box, count_boxes, count_rows
from gpusub.backends.cpu.intrinsics import LANES, close_columns, lowest_bit, popcount
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.trials import LAST_TRIAL, Boxes, Trials, Winners, unpack
from gpusub.backends.types import Floats, Ints


class CpuTrials(Trials):
    """The trial kernel over a bitset index."""

    def __init__(self, values: Floats, rows: Ints, width: Floats, threads: Threads) -> None:
        self.index = build_index(values, rows, threads)
        self.n_rows, self.n_columns = len(rows), values.shape[1]
        self.width = width
        self.threads = threads
        self.screen = code_screen(width, self.index.scale, self.index.codes.shape[1])

    def counts(self, samples: Ints, floor: Ints) -> tuple[Ints, Ints]:
        each = np.zeros((2, samples.shape[1]), dtype=np.int64)
        self._run(samples, floor, each)
        return each[0], each[1]

    def winners(self, samples: Ints, floor: Ints) -> Winners:
        return unpack(self._run(samples, floor, np.zeros((2, 0), dtype=np.int64)))

    def count_boxes(self, boxes: Boxes, need: Ints) -> Ints:
        counts, need = np.zeros(len(need), dtype=np.int64), need.astype(np.int64)
        boxes = Boxes._make(map(np.array, boxes))  # Read-only arrays would compile anew.
        self.threads.map(
            lambda a, b: count_boxes(self.index, boxes, need, a, b, counts),
            len(need),
            len(boxes.dims) // max(len(need), 1) * (1 + self.n_rows // 16),
        )
        return counts

    def _run(self, samples: Ints, floor: Ints, each: Ints) -> Ints:
        samples = np.ascontiguousarray(samples, dtype=np.int32)
        screen = (self.screen.reach, self.screen.least_dims(floor, self.n_rows))
        keys = self.threads.map(
            lambda a, b: _run_trials(self.index, self.width, *screen, samples, floor, a, b, each),
            samples.shape[1],
            self.n_columns * (len(samples) + self.n_rows // 256),
        )
        return np.max([np.zeros(self.n_columns + 1, dtype=np.int64), *keys], axis=0)


@kernel
def _run_trials(
    index: Index,
    width: Floats,
    reach: Bytes,
    least_dims: int,
    samples: Ints,
    floor: Ints,
    start: int,
    stop: int,
    each: Ints,
) -> Ints:
    """The best key for each number of columns. Fills ``each`` too, unless it is empty."""
    values, rows, origin, scale, shift, codes, below, n_below = index
    d = values.shape[1]
    keys = np.zeros(d + 1, np.int64)
    least, greatest = np.empty(d, values.dtype), np.empty(d, values.dtype)
    dims, members = np.empty(d, np.uint64), np.empty(len(samples), np.uint64)
    lower, upper = np.empty(d, values.dtype), np.empty(d, values.dtype)
    first, last = np.empty(d, np.uint64), np.empty(d, np.uint64)
    held = np.empty(below.shape[2], np.uint64)

    for trial in _screen(codes, reach, least_dims, samples, start, stop):
        for m in range(len(members)):
            members[m] = rows[samples[m, trial]]
        n_candidates = _candidates(codes, reach, samples, trial, d, dims)
        _span(values, members, dims, n_candidates, least, greatest)
        k = 0
        for i in range(n_candidates):
            j = dims[k] = dims[i]
            k += greatest[j] - least[j] <= width[j]
        need = floor[k] if each.shape[1] else max(floor[k], (keys[k] >> 32) + 1)
        if len(rows) < need:
            continue
        for i in range(k):
            j = dims[i]
            lower[j], upper[j] = greatest[j] - width[j], least[j] + width[j]
        count = bin_box(
            origin, scale, shift, n_below, len(rows), dims, k, lower, upper, first, last
        )
        if count >= need and k > 0:
            count = count_rows(values, rows, below, dims, k, lower, upper, first, last, need, held)
        if count >= need:
            keys[k] = max(keys[k], (count << 32) | (LAST_TRIAL - trial))
            if each.shape[1]:
                each[0, trial], each[1, trial] = k, count
    return keys


@kernel
def _screen(
    codes: Bytes,
    reach: Bytes,
    least_dims: int,
    samples: Ints,
    start: int,
    stop: int,
) -> Ints:
    """The trials that may have ``least_dims`` columns, judged by up to four of their rows."""
    live = np.empty(stop - start, np.int64)
    n_live = 0
    for trial in range(start, stop):
        a, b, c, e = _four_rows(samples, trial)
        k = 0
        for j in range(0, codes.shape[1], LANES):
            k += popcount(close_columns(codes, a, b, c, e, reach, j))
        live[n_live] = trial
        n_live += int(k >= least_dims)
    return live[:n_live]


@inline
def _four_rows(samples: Ints, trial: int) -> tuple[int, int, int, int]:
    s = samples.shape[0]
    return (
        samples[0, trial],
        samples[s - 1, trial],
        samples[s // 2, trial],
        samples[(s - 1) // 2, trial],
    )


@inline
def _candidates(codes: Bytes, reach: Bytes, samples: Ints, trial: int, d: int, dims: Words) -> int:
    """List in ``dims`` the columns that the codes do not rule out, and count them."""
    a, b, c, e = _four_rows(samples, trial)
    k = 0
    for start in range(0, d, LANES):
        bits = close_columns(codes, a, b, c, e, reach, start)
        bits &= ~np.uint64(0) >> np.uint64(64 - min(LANES, d - start))
        while bits:
            dims[k] = start + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            k += 1
    return k


@inline
def _span(
    values: Floats, members: Words, dims: Words, k: int, least: Floats, greatest: Floats
) -> None:
    """The extremes of some rows in the first k ``dims``. ``greatest`` is NaN if any value is."""
    for i in range(k):
        j = dims[i]
        low = high = probe = values[members[0], j]
        for m in range(1, len(members)):
            value = values[members[m], j]
            low = value if value < low else low
            high = value if value > high else high
            probe *= value - value  # 0, or NaN for good
        least[j], greatest[j] = low, high + probe
