"""CASH's cell counting: vector lanes find the points' intervals, and one histogram takes them."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpusub.backends.cpu.bitsets import aligned_zeros
from gpusub.backends.cpu.compiling import kernel, vector_code
from gpusub.backends.cpu.intrinsics import Lanes, in_all_lanes
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.cells import LAST_BIN, MIDDLE, Cells
from gpusub.backends.types import Floats, Ints

_TILE = 64  # points whose sums stay in vector registers
_SIDE = 32  # The histogram is a square, stored by columns, so that its running sum is in vectors.


class CpuCells(Cells):
    """CASH's counting kernel, over tiles of points."""

    def __init__(self, columns: Floats, threads: Threads) -> None:
        self.n_points, self.threads = columns.shape[1], threads
        padded = np.pad(columns, [(0, 0), (0, -self.n_points % _TILE)])
        self.tiles = aligned_zeros((padded.shape[1] // _TILE, len(columns), _TILE), np.float32)
        self.tiles[...] = padded.reshape(len(columns), -1, _TILE).swapaxes(0, 1)

    def count(self, cells: Floats, margin: float) -> Ints:
        counts, cells = np.empty(cells.shape[1], dtype=np.int64), np.ascontiguousarray(cells)
        self.threads.map(
            lambda a, b: _count(self.tiles, self.n_points, cells, np.float32(margin), a, b, counts),
            len(counts),
            self.tiles.size,
        )
        return counts


@kernel
def _count(
    tiles: Floats, n: int, cells: Floats, margin: np.float32, start: int, stop: int, counts: Ints
) -> None:
    square, slots = np.zeros((_SIDE, _SIDE), np.int32), np.empty((len(tiles), 2, _TILE), np.uint16)
    steps = square.reshape(-1)
    for cell in range(start, stop):
        _find_slots(tiles, 0, cells, cell, margin, slots)
        for t in range(len(tiles)):
            # A tile ahead, so that the vector units work while the histogram is written.
            _find_slots(tiles, min(t + 1, len(tiles) - 1), cells, cell, margin, slots)
            for i in range(min(_TILE, n - t * _TILE)):
                steps[slots[t, 0, i]] += 1
                steps[slots[t, 1, i]] -= 1
        _sum_lanes(square)
        best = before = 0
        for lane in range(_SIDE):
            best, before = max(best, before + square[1, lane]), before + square[0, lane]
            square[0, lane] = square[1, lane] = 0
        counts[cell] = best


@vector_code
def _find_slots(_: Any, tiles: Any, t: Any, cells: Any, cell: Any, margin: Any, slots: Any) -> Any:
    """Set ``slots[t]`` to where in the histogram a tile's intervals open and close.

    As loops, the sums would go through memory for each column, and take three times as long.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats, shorts = (ir.VectorType(kind, _TILE) for kind in (ir.FloatType(), ir.IntType(16)))
        lanes = Lanes(floats, context, builder, signature, args)

        def product(j: Any) -> Any:
            return builder.fmul(lanes.spread(2, j, args[3]), lanes.load(0, args[1], j))

        d = builder.sub(lanes.length(2, 0), lanes.number(1))
        total = cgutils.alloca_once_value(builder, floats(MIDDLE))
        with cgutils.for_range(builder, d) as loop:
            builder.store(builder.fadd(builder.load(total), product(loop.index)), total)
        slack = builder.fadd(product(d), in_all_lanes(builder, args[4], floats))
        for closes, move in enumerate((builder.fsub, builder.fadd)):
            place = move(builder.load(total), slack)
            for order, end in ((">", floats(0)), ("<", floats(LAST_BIN))):
                place = builder.select(builder.fcmp_ordered(order, place, end), place, end)
            number = builder.add(builder.fptosi(place, shorts), shorts(closes))
            row, lane = (split(number, shorts(_SIDE)) for split in (builder.urem, builder.udiv))
            slot = builder.or_(builder.mul(row, shorts(_SIDE)), lane)
            lanes.store(slot, 5, args[1], closes)

    return types.void(tiles, types.intp, cells, types.intp, margin, slots), generate


@vector_code
def _sum_lanes(_: Any, steps: Any) -> Any:
    """Clear the histogram, leaving each lane's total in row 0 and top running sum in row 1."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = Lanes(ir.VectorType(ir.IntType(32), _SIDE), context, builder, signature, args)
        total = peak = zeros = lanes.vector(0)
        for row in range(_SIDE):
            total = builder.add(total, lanes.load(0, row))
            peak = builder.select(builder.icmp_signed(">", total, peak), total, peak)
            lanes.store(zeros, 0, row)
        lanes.store(total, 0, 0)
        lanes.store(peak, 0, 1)

    return types.void(steps), generate
