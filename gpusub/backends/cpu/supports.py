"""STATPC's ranking. Intervals are bitsets of rows, and supports their popcount Gram matrix."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpusub.backends.cpu.bitsets import aligned_zeros
from gpusub.backends.cpu.compiling import kernel, vector_code
from gpusub.backends.cpu.intrinsics import Lanes
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.supports import LAST_PAIR, Supports
from gpusub.backends.types import Floats, Ints

_WORD, _WORDS = 64, 8  # rows in a word, and words in a vector
_WINDOWS = 8  # that share one pass over a column


class CpuSupports(Supports):
    """STATPC's kernel over columns in words of rows, padded with NaN, which is in no interval."""

    def __init__(self, points: Floats, threads: Threads) -> None:
        (n, self.n_columns), self.threads = points.shape, threads
        shape = self.n_columns, -(-n // (_WORD * _WORDS)) * _WORDS, _WORD
        self.columns = aligned_zeros(shape, points.dtype)
        flat = self.columns.reshape(self.n_columns, shape[1] * _WORD)
        flat[:, :n], flat[:, n:] = points.T, np.nan

    def _keys(self, lower: Floats, upper: Floats, top: int) -> Ints:
        keys, (d, n_words, _) = np.zeros((len(lower), top), np.int64), self.columns.shape

        def rank(a: int, b: int) -> None:
            bits = aligned_zeros((_WINDOWS, d, n_words // _WORDS, _WORDS), np.uint64)
            _rank(self.columns, lower[a:b], upper[a:b], bits, keys[a:b])

        self.threads.map(rank, len(keys), self.columns.size * (1 + d // 128) // 8)
        return keys


@kernel
def _rank(columns: Floats, lower: Floats, upper: Floats, bits: Ints, keys: Ints) -> None:
    d, n_words, _ = columns.shape
    words = bits.reshape(_WINDOWS, d, n_words)
    for first in range(0, len(keys), _WINDOWS):
        size = min(_WINDOWS, len(keys) - first)
        for j in range(d):
            for k in range(size):
                for word in range(n_words):
                    words[k, j, word] = _inside(columns, lower, upper, j, word, first + k)
        for k in range(size):
            best = keys[first + k]
            for i in range(d):
                for j in range(i + 1, d):
                    key, place = (
                        _support(bits, k, i, j) << 32 | (LAST_PAIR - (i * d + j)),
                        len(best) - 1,
                    )
                    if key > best[place]:
                        while place > 0 and best[place - 1] < key:
                            best[place] = best[place - 1]
                            place -= 1
                        best[place] = key


@vector_code
def _inside(_: Any, columns: Any, lower: Any, upper: Any, j: Any, word: Any, window: Any) -> Any:
    """Return a bit mask of which of 64 rows lie between a window's bounds in column j."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = ir.VectorType(context.get_value_type(columns.dtype), _WORD)
        lanes = Lanes(floats, context, builder, signature, args)
        values = lanes.load(0, *args[3:5])
        tests = (
            builder.fcmp_ordered(order, values, lanes.spread(end, args[5], args[3]))
            for order, end in ((">=", 1), ("<=", 2))
        )
        return builder.bitcast(builder.and_(*tests), ir.IntType(_WORD))

    return types.uint64(columns, lower, upper, *[types.intp] * 3), generate


@vector_code
def _support(_: Any, bits: Any, k: Any, i: Any, j: Any) -> Any:
    """Count the rows that lie in window k's intervals on both column i and column j.

    Numba's own loop would count the last words one at a time, and not as a vector.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = Lanes(ir.VectorType(ir.IntType(_WORD), _WORDS), context, builder, signature, args)
        total = cgutils.alloca_once_value(builder, lanes.vector(0))
        with cgutils.for_range(builder, lanes.length(0, 2)) as loop:
            both = builder.and_(*(lanes.load(0, args[1], own, loop.index) for own in args[2:]))
            builder.store(builder.add(builder.load(total), lanes.call("ctpop", both)), total)
        return lanes.call("vector.reduce.add", builder.load(total), result=lanes.vector.element)

    return types.int64(bits, *[types.intp] * 3), generate
