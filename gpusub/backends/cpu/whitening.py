"""The inner loops of scoring a normal density, in LLVM's portable vectors.

They keep their sums in registers. Numba's own loops store them after every step.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpusub.backends.cpu.intrinsics import Lanes, in_all_lanes
from gpusub.backends.portable.points import FARTHEST

# Eight registers of sums hide the latency of two multiply-add units, and leave room for the rest.
TILE_ROWS = 32 if binding.get_host_cpu_features().get("avx512f") else 16
AXES_AT_ONCE = 4
_UNROLLED = (4, 8, 12, 16)  # axes, so few that a loop would cost as much as their products
_FLOATS = ir.VectorType(ir.FloatType(), TILE_ROWS)


class _Lanes(Lanes):
    """A builder of LLVM code in which each lane is a row of the tile."""

    def zeros(self, count: int) -> list[Any]:
        return [cgutils.alloca_once_value(self.builder, _FLOATS(None)) for _ in range(count)]

    def add_product(self, total: Any, x: Any, y: Any) -> None:
        self.builder.store(self.call("fmuladd", x, y, self.builder.load(total)), total)

    def add_rounded_square(self, total: Any, x: Any) -> None:
        self.add_product(total, rounded := self.call("rint", x), rounded)

    def blocks_of_axes(self, d: Any) -> Any:
        return cgutils.for_range_slice(self.builder, self.number(0), d, self.number(AXES_AT_ONCE))


def _distances(
    typing_context: Any, tile: Any, means: Any, whitening: Any, k: Any, scratch: Any, out: Any
) -> Any:
    """Put the squared distances of a tile's rows from density ``k`` in ``out``.

    ``tile`` is 2 by d by TILE_ROWS: the coordinates, with 0 if unknown; and -1 where known.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, k = _Lanes(_FLOATS, context, builder, signature, args), args[3]
        d, totals = lanes.length(0, 1), lanes.zeros(2)

        def residual(j: Any) -> Any:
            return lanes.call(
                "fmuladd", lanes.spread(1, k, j), lanes.load(0, 1, j), lanes.load(0, 0, j)
            )

        def unrolled(size: int) -> None:
            for first in range(0, size, AXES_AT_ONCE):
                sums = lanes.zeros(AXES_AT_ONCE)
                for j in range(first + AXES_AT_ONCE):
                    if j >= first:
                        lanes.store(each := residual(j), 4, j)
                    else:
                        each = lanes.load(4, j)
                    for i in range(max(j - first, 0), AXES_AT_ONCE):
                        weight = builder.gep(weights, [lanes.number((first + i) * size + j)])
                        lanes.add_product(
                            sums[i], in_all_lanes(builder, builder.load(weight), _FLOATS), each
                        )
                for i, each in enumerate(sums):
                    lanes.add_rounded_square(totals[i % 2], builder.load(each))

        def looped() -> None:
            with cgutils.for_range(builder, d) as loop:
                lanes.store(residual(loop.index), 4, loop.index)
            with lanes.blocks_of_axes(d) as (first, _):
                sums, stop = (
                    lanes.zeros(AXES_AT_ONCE),
                    builder.add(first, lanes.number(AXES_AT_ONCE)),
                )
                with cgutils.for_range(builder, stop) as loop:
                    each = lanes.load(4, loop.index)
                    for i, total in enumerate(sums):
                        axis = builder.add(first, lanes.number(i))
                        lanes.add_product(total, lanes.spread(2, k, axis, loop.index), each)
                for i, total in enumerate(sums):
                    lanes.add_rounded_square(totals[i % 2], builder.load(total))

        weights, end = lanes.address(2, k, 0, 0), builder.append_basic_block()
        switch = builder.switch(d, other := builder.append_basic_block())
        for size in _UNROLLED:
            switch.add_case(lanes.number(size), block := builder.append_basic_block())
            builder.position_at_end(block)
            unrolled(size)
            builder.branch(end)
        builder.position_at_end(other)
        looped()
        builder.branch(end)
        builder.position_at_end(end)
        lanes.store(builder.fadd(*map(builder.load, totals)), 5)
        return context.get_dummy_value()

    return types.void(tile, means, whitening, types.intp, scratch, out), generate


def _whitened_distances(typing_context: Any, rows: Any, means: Any, k: Any, out: Any) -> Any:
    """Put a tile's squared distances from density ``k`` in ``out``, given whitened inputs."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _Lanes(_FLOATS, context, builder, signature, args)
        totals = lanes.zeros(2)
        with lanes.blocks_of_axes(lanes.length(0, 0)) as (first, _):
            for i in range(AXES_AT_ONCE):
                j = builder.add(first, lanes.number(i))
                gap = builder.fsub(lanes.load(0, j), lanes.spread(1, args[2], j))
                lanes.add_rounded_square(totals[i % 2], gap)
        lanes.store(builder.fadd(*map(builder.load, totals)), 3)
        return context.get_dummy_value()

    return types.void(rows, means, types.intp, out), generate


def _add_scaled(typing_context: Any, sums: Any, i: Any, weight: Any, tile: Any, j: Any) -> Any:
    """Add ``weight * tile[0, j]`` to ``sums[i]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, weight = (
            _Lanes(_FLOATS, context, builder, signature, args),
            in_all_lanes(builder, args[2], _FLOATS),
        )
        terms = weight, lanes.load(3, 0, args[4]), lanes.load(0, args[1])
        lanes.store(lanes.call("fmuladd", *terms), 0, args[1])
        return context.get_dummy_value()

    return types.void(sums, types.intp, types.float32, tile, types.intp), generate


def _keep_best(typing_context: Any, squares: Any, offset: Any, k: Any, winners: Any) -> Any:
    """Update ``winners`` with density ``k`` and its score, in the rows where it is best so far."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, words = (
            _Lanes(_FLOATS, context, builder, signature, args),
            ir.VectorType(args[1].type, TILE_ROWS),
        )
        squares, limit = lanes.load(0), _FLOATS([float(FARTHEST)] * TILE_ROWS)
        squares = builder.select(builder.fcmp_ordered("<", squares, limit), squares, limit)
        score = builder.sub(in_all_lanes(builder, args[1], words), builder.fptosi(squares, words))
        beats = builder.sext(builder.icmp_signed(">", score, lanes.load(3, 1, kind=words)), words)
        # As k only rises, both are maxima. A choice would become a masked store, which is slow.
        for i, new in enumerate(
            [builder.and_(beats, in_all_lanes(builder, args[2], words)), score]
        ):
            old = lanes.load(3, i, kind=words)
            lanes.store(builder.select(builder.icmp_signed(">", new, old), new, old), 3, i)
        return context.get_dummy_value()

    return types.void(squares, types.int32, types.int32, winners), generate


distances: Callable[..., None] = intrinsic(_distances)
whitened_distances: Callable[..., None] = intrinsic(_whitened_distances)
add_scaled: Callable[..., None] = intrinsic(_add_scaled)
keep_best: Callable[..., None] = intrinsic(_keep_best)
