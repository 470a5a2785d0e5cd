"""Instructions that Numba does not expose, in LLVM's portable form."""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 32


def _popcount(typing_context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


def _lowest_bit(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, True))

    return types.int64(types.uint64), generate


def _close_columns(
    typing_context: Any, codes: Any, a: Any, b: Any, c: Any, e: Any, reach: Any, start: Any
) -> Any:
    """A bit for each of LANES columns from ``start``: do four rows span at most ``reach``?

    As a loop, LLVM widens each byte to the counter's size first, and is four times slower.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def load(position: int, *index: Any) -> Any:
            kind = signature.args[position]
            array = context.make_array(kind)(context, builder, args[position])
            first = cgutils.get_item_pointer(context, builder, kind, array, list(index))
            vector = ir.VectorType(ir.IntType(8), LANES)
            return builder.load(builder.bitcast(first, vector.as_pointer()), align=1)

        def pick(order: str) -> Callable[[Any, Any], Any]:
            return lambda x, y: builder.select(builder.icmp_unsigned(order, x, y), x, y)

        rows = [load(0, row, args[6]) for row in args[1:5]]
        span = builder.sub(reduce(pick(">"), rows), reduce(pick("<"), rows))
        close = builder.icmp_unsigned("<=", span, load(5, args[6]))
        return builder.zext(builder.bitcast(close, ir.IntType(LANES)), ir.IntType(64))

    return types.uint64(codes, *[types.intp] * 4, reach, types.intp), generate


popcount: Callable[..., int] = intrinsic(_popcount)
lowest_bit: Callable[..., int] = intrinsic(_lowest_bit)
close_columns: Callable[..., Any] = intrinsic(_close_columns)
