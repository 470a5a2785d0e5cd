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


class Lanes:
    """A builder of LLVM code on vectors of one type. Arrays are named by argument position."""

    def __init__(self, vector: Any, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.context, self.builder, self.kinds, self.args = context, builder, signature.args, args
        self.vector = vector

    def number(self, value: Any) -> Any:
        """Return an index as an LLVM value."""
        return self.context.get_constant(types.intp, value) if isinstance(value, int) else value

    def length(self, array: int, axis: int) -> Any:
        """Return the length of an array's axis."""
        return self.builder.extract_value(self._array(array).shape, axis)

    def address(self, array: int, *index: Any) -> Any:
        """Return a pointer to an element of an array."""
        given = self.kinds[array], self._array(array), list(map(self.number, index))
        return cgutils.get_item_pointer(self.context, self.builder, *given)

    def load(self, array: int, *index: Any, kind: Any = None) -> Any:
        """Return the vector at the start of an array's last axis."""
        pointer = (kind or self.vector).as_pointer()
        return self.builder.load(
            self.builder.bitcast(self.address(array, *index, 0), pointer), align=1
        )

    def store(self, value: Any, array: int, *index: Any) -> None:
        """Write a vector at the start of an array's last axis."""
        line = self.builder.bitcast(self.address(array, *index, 0), value.type.as_pointer())
        self.builder.store(value, line, align=1)

    def spread(self, array: int, *index: Any) -> Any:
        """Return a vector with one element of an array in every lane."""
        value = self.builder.load(self.address(array, *index))
        return in_all_lanes(self.builder, value, self.vector)

    def call(self, name: str, *operands: Any, result: Any = None) -> Any:
        """Call one of LLVM's own functions on vectors."""
        kind = ir.FunctionType(result or self.vector, [self.vector] * len(operands))
        name = f"llvm.{name}.v{self.vector.count}{self.vector.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, operands)

    def _array(self, array: int) -> Any:
        make = self.context.make_array(self.kinds[array])
        return make(self.context, self.builder, self.args[array])


def in_all_lanes(builder: Any, value: Any, vector: Any) -> Any:
    """Return a vector with ``value`` in every lane."""
    word = ir.IntType(32)
    first = builder.insert_element(vector(ir.Undefined), value, word(0))
    return builder.shuffle_vector(first, first, ir.VectorType(word, vector.count)(None))


def _pick(builder: Any, order: str) -> Callable[[Any, Any], Any]:
    return lambda x, y: builder.select(builder.icmp_unsigned(order, x, y), x, y)


def _close_columns(
    typing_context: Any, codes: Any, a: Any, b: Any, c: Any, e: Any, reach: Any, group: Any
) -> Any:
    """Return a bit mask of the columns, among LANES, in which four rows span at most ``reach``.

    As a loop, LLVM widens each byte to the counter's size first, and is four times slower.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = Lanes(ir.VectorType(ir.IntType(8), LANES), context, builder, signature, args)
        rows = [lanes.load(0, args[6], row) for row in args[1:5]]
        span = builder.sub(reduce(_pick(builder, ">"), rows), reduce(_pick(builder, "<"), rows))
        close = builder.icmp_unsigned("<=", span, lanes.load(5, args[6]))
        return builder.bitcast(close, ir.IntType(LANES))

    return types.uint64(codes, *[types.intp] * 4, reach, types.intp), generate


def _nearer_rows(
    typing_context: Any, tiles: Any, t: Any, anchors: Any, a: Any, window: Any, bound: Any, out: Any
) -> Any:
    """Write tile ``t``'s distances from anchor ``a``, and return bits for those below ``bound``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte, word = ir.IntType(8), ir.IntType(32)
        bytes_, words = ir.VectorType(byte, TILE), ir.VectorType(word, TILE)
        larger, smaller = _pick(builder, ">"), _pick(builder, "<")

        lanes, number = Lanes(bytes_, context, builder, signature, args), args[1].type
        d = lanes.length(0, 1)
        limit = in_all_lanes(builder, builder.trunc(args[4], byte), bytes_)
        total = cgutils.alloca_once_value(builder, words(None))
        with cgutils.for_range_slice(builder, number(0), d, number(GROUP)) as (start, _):
            group = bytes_(None)
            for j in (builder.add(start, number(k)) for k in range(GROUP)):
                x, y = lanes.load(0, args[1], j), lanes.spread(2, args[3], j)
                group = builder.add(group, smaller(builder.sub(larger(x, y), smaller(x, y)), limit))
            builder.store(builder.add(builder.load(total), builder.zext(group, words)), total)
        distances = builder.load(total)
        lanes.store(distances, 6)
        nearer = builder.icmp_signed("<", distances, in_all_lanes(builder, args[5], words))
        return builder.bitcast(nearer, ir.IntType(TILE))

    index = types.intp
    return types.uint64(tiles, index, anchors, index, index, types.int32, out), generate


popcount: Callable[..., int] = intrinsic(_popcount)
lowest_bit: Callable[..., int] = intrinsic(_lowest_bit)
close_columns: Callable[..., Any] = intrinsic(_close_columns)
nearer_rows: Callable[..., Any] = intrinsic(_nearer_rows)
