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
from gpusub.backends.portable.trials import GAMMA, MIX_1, MIX_2, Boxes, Draws, Trials
from gpusub.backends.types import Floats, Ints

_CHUNK = 1 << 15  # trials: enough to use each row's codes several times once they are in the cache


class CpuTrials(Trials):
    """SEPC's kernel over a bitset index."""

    def __init__(self, values: Floats, span: Floats | None, threads: Threads) -> None:
        self.index = build_index(values, span, threads)
        self.n_rows, self.n_columns = values.shape
        self.threads = threads

    def hits(self, draws: Draws, width: Floats, floor: Ints) -> Ints:
        (seed, s, start, stop), index = draws, self.index
        screen = code_screen(width, index.scale, len(index.codes) * LANES)
        reach = screen.reach.reshape(-1, LANES)
        given = index, width, reach, screen.least_dims(floor, self.n_rows), floor
        parts = self.threads.map(
            lambda a, b: _run_trials(*given, np.uint64(seed), s, start + a, start + b),
            stop - start,
            self.n_columns * s,
        )
        return np.vstack([np.zeros((0, 3), np.int64), *parts])

    def count_boxes(self, boxes: Boxes, need: Ints) -> Ints:
        counts, need = np.zeros(len(need), dtype=np.int64), need.astype(np.int64)
        boxes = Boxes._make(map(np.array, boxes))  # Read-only arrays would compile anew.
        self.threads.map(
            lambda a, b: count_boxes(self.index, boxes, need, a, b, counts),
            len(need),
            len(boxes.dims) // max(len(need), 1) * (1 + self.n_rows // 16),
        )
        return counts


@kernel
def _run_trials(
    index: Index,
    width: Floats,
    reach: Bytes,
    least_dims: int,
    floor: Ints,
    seed: np.uint64,
    s: int,
    start: int,
    stop: int,
) -> Ints:
    """Return the number, columns and rows of each trial in a range that reaches its floor."""
    values, origin, scale, shift, codes, below, n_below = index
    n, d = values.shape
    hits, n_hits = np.empty((stop - start, 3), np.int64), 0
    least, greatest = np.empty(d, values.dtype), np.empty(d, values.dtype)
    lower, upper = np.empty(d, values.dtype), np.empty(d, values.dtype)
    dims, first, last = np.empty(d, np.uint64), np.empty(d, np.uint64), np.empty(d, np.uint64)
    held = np.empty(below.shape[2], np.uint64)

    for base in range(start, stop, _CHUNK):
        sets = _draw(seed, s, base, min(_CHUNK, stop - base), n)
        for trial in _screen(codes, reach, least_dims, sets):
            n_candidates = _candidates(codes, reach, sets, trial, d, dims)
            _span(values, sets, trial, dims, n_candidates, least, greatest)
            k = 0
            for i in range(n_candidates):
                j = dims[k] = dims[i]
                k += greatest[j] - least[j] <= width[j]
            need = floor[k]
            if n < need:
                continue
            for i in range(k):
                j = dims[i]
                lower[j], upper[j] = greatest[j] - width[j], least[j] + width[j]
            count = bin_box(origin, scale, shift, n_below, n, dims, k, lower, upper, first, last)
            if count >= need and k > 0:
                count = count_rows(values, below, dims, k, lower, upper, first, last, need, held)
            if count >= need:
                hits[n_hits, 0], hits[n_hits, 1], hits[n_hits, 2] = base + trial, k, count
                n_hits += 1
    return hits[:n_hits].copy()


@kernel
def _draw(seed: np.uint64, s: int, base: int, count: int, n: int) -> Ints:
    """Return the rows that ``count`` trials from number ``base`` draw, as ``Draws.sets`` does."""
    sets, u = np.empty((s, count), np.uint32), np.uint64
    for i in range(s):
        top, drawn = np.uint32(n - s + i), sets[i]
        for trial in range(count):
            state = u(s * (base + trial) + i) * GAMMA + seed
            state = (state ^ state >> u(30)) * MIX_1
            state = (state ^ state >> u(27)) * MIX_2
            drawn[trial] = (state >> u(32)) * u(np.uint32(top + 1)) >> u(32)
        for before in sets[:i]:
            for trial in range(count):
                drawn[trial] = top if drawn[trial] == before[trial] else drawn[trial]
    return sets


@kernel
def _screen(codes: Bytes, reach: Bytes, least_dims: int, sets: Ints) -> Ints:
    """Return the trials that may have ``least_dims`` columns, by up to four of their rows."""
    n_close = np.zeros(sets.shape[1], np.int32)
    for group in range(len(codes)):
        for trial in range(len(n_close)):
            a, b, c, e = _four_rows(sets, trial)
            n_close[trial] += popcount(close_columns(codes, a, b, c, e, reach, group))
    return np.nonzero(n_close >= least_dims)[0]


@inline
def _four_rows(sets: Ints, trial: int) -> tuple[int, int, int, int]:
    s = sets.shape[0]
    return (
        sets[0, trial],
        sets[s - 1, trial],
        sets[s // 2, trial],
        sets[(s - 1) // 2, trial],
    )


@inline
def _candidates(codes: Bytes, reach: Bytes, sets: Ints, trial: int, d: int, dims: Words) -> int:
    """List in ``dims`` the columns that the codes do not rule out, and count them."""
    a, b, c, e = _four_rows(sets, trial)
    k = 0
    for start in range(0, d, LANES):
        bits = close_columns(codes, a, b, c, e, reach, start // LANES)
        bits &= ~np.uint64(0) >> np.uint64(64 - min(LANES, d - start))
        while bits:
            dims[k] = start + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            k += 1
    return k


@inline
def _span(
    values: Floats, sets: Ints, trial: int, dims: Words, k: int, least: Floats, greatest: Floats
) -> None:
    """Find the extremes of a trial's rows in the first k ``dims``. A NaN makes ``greatest`` NaN."""
    for i in range(k):
        j = dims[i]
        low = high = probe = values[sets[0, trial], j]
        for m in range(1, len(sets)):
            value = values[sets[m, trial], j]
            low = value if value < low else low
            high = value if value > high else high
            probe *= value - value  # 0, or NaN for good
        least[j], greatest[j] = low, high + probe
