"""Instructions that Numba does not expose, in LLVM's portable form."""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 64  # bytes in a cache line, and in the widest vector
TILE, GROUP = 64, 8  # rows in a vector, and columns that are summed as bytes


def _popcount(typing_context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


def _lowest_bit(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, True))

    return types.int64(types.uint64), generate


def address_of(context: Any, builder: Any, kind: Any, value: Any, *index: Any) -> Any:
    """A pointer to an element of an array."""
    array = context.make_array(kind)(context, builder, value)
    return cgutils.get_item_pointer(context, builder, kind, array, list(index))


def in_all_lanes(builder: Any, value: Any, vector: Any) -> Any:
    """A vector of one value."""
    word = ir.IntType(32)
    first = builder.insert_element(vector(ir.Undefined), value, word(0))
    return builder.shuffle_vector(first, first, ir.VectorType(word, vector.count)(None))


def _pick(builder: Any, order: str) -> Callable[[Any, Any], Any]:
    return lambda x, y: builder.select(builder.icmp_unsigned(order, x, y), x, y)


def _close_columns(
    typing_context: Any, codes: Any, a: Any, b: Any, c: Any, e: Any, reach: Any, group: Any
) -> Any:
    """A bit for each of a group of LANES columns: do four rows span at most ``reach``?

    As a loop, LLVM widens each byte to the counter's size first, and is four times slower.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def load(position: int, *index: Any) -> Any:
            at = args[6], *index, args[6].type(0)
            first = address_of(context, builder, signature.args[position], args[position], *at)
            vector = ir.VectorType(ir.IntType(8), LANES)
            return builder.load(builder.bitcast(first, vector.as_pointer()), align=1)

        rows = [load(0, row) for row in args[1:5]]
        span = builder.sub(reduce(_pick(builder, ">"), rows), reduce(_pick(builder, "<"), rows))
        close = builder.icmp_unsigned("<=", span, load(5))
        return builder.bitcast(close, ir.IntType(LANES))

    return types.uint64(codes, *[types.intp] * 4, reach, types.intp), generate


def _nearer_rows(
    typing_context: Any, tiles: Any, t: Any, anchors: Any, a: Any, window: Any, bound: Any, out: Any
) -> Any:
    """Put tile ``t``'s distances from anchor ``a`` in ``out``; a bit for each below ``bound``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte, word = ir.IntType(8), ir.IntType(32)
        bytes_, words = ir.VectorType(byte, TILE), ir.VectorType(word, TILE)
        larger, smaller = _pick(builder, ">"), _pick(builder, "<")

        def address(position: int, *index: Any) -> Any:
            return address_of(context, builder, signature.args[position], args[position], *index)

        number = args[1].type
        d = builder.extract_value(context.make_array(tiles)(context, builder, args[0]).shape, 1)
        limit = in_all_lanes(builder, builder.trunc(args[4], byte), bytes_)
        total = cgutils.alloca_once_value(builder, words(None))
        with cgutils.for_range_slice(builder, number(0), d, number(GROUP)) as (start, _):
            group = bytes_(None)
            for j in (builder.add(start, number(k)) for k in range(GROUP)):
                column = builder.bitcast(address(0, args[1], j, number(0)), bytes_.as_pointer())
                x = builder.load(column, align=1)
                y = in_all_lanes(builder, builder.load(address(2, args[3], j)), bytes_)
                group = builder.add(group, smaller(builder.sub(larger(x, y), smaller(x, y)), limit))
            builder.store(builder.add(builder.load(total), builder.zext(group, words)), total)
        distances = builder.load(total)
        builder.store(
            distances, builder.bitcast(address(6, number(0)), words.as_pointer()), align=4
        )
        nearer = builder.icmp_signed("<", distances, in_all_lanes(builder, args[5], words))
        return builder.bitcast(nearer, ir.IntType(TILE))

    index = types.intp
    return types.uint64(tiles, index, anchors, index, index, types.int32, out), generate


popcount: Callable[..., int] = intrinsic(_popcount)
lowest_bit: Callable[..., int] = intrinsic(_lowest_bit)
close_columns: Callable[..., Any] = intrinsic(_close_columns)
nearer_rows: Callable[..., Any] = intrinsic(_nearer_rows)
