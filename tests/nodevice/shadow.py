"""The values that launches would have left: NumPy's for CuPy's functions, the emulator's for ours.

Each call goes to the real CuPy first, which checks it, compiles for it, allocates and launches. A
launch that has no shadow is an error, so that no test passes on memory that nothing wrote.
"""

import atexit
import ctypes
from functools import cache, wraps
from types import SimpleNamespace

import numpy as np

from tests.emulator.program import EmulatorError, Program
from tests.nodevice.driver import state

FUNCTIONS = ("ascontiguousarray", "take", "stack", "max")
METHODS = ("astype", "get", "__sub__", "__truediv__", "__setitem__")


def install(cupy):
    """Returns a function that raises if anything was launched without a shadow."""
    depth, covered = 0, 0

    def on_host(value):
        if isinstance(value, list | tuple):
            return type(value)(map(on_host, value))
        if not isinstance(value, cupy.ndarray):
            return value
        if value.size == 0:
            return np.empty(value.shape, value.dtype)
        size = max(value.data.mem.size, value.nbytes)  # CuPy understates memory from DLPack.
        whole = (ctypes.c_byte * size).from_address(value.data.mem.ptr)
        offset = value.data.ptr - value.data.mem.ptr
        return np.ndarray(value.shape, value.dtype, whole, offset, value.strides)

    def check():
        nonlocal covered
        bare, covered = state.launches[covered:], len(state.launches)
        if bare:
            raise EmulatorError(f"launched with no shadow: {bare}")

    def shadowed(real, shadow):
        @wraps(real, updated=())
        def call(*arguments, **keywords):
            nonlocal depth, covered
            if depth:
                return real(*arguments, **keywords)
            check()
            depth += 1
            try:
                result = real(*arguments, **keywords)
            finally:
                depth -= 1
                launched, covered = len(state.launches) > covered, len(state.launches)
            if launched:
                values = shadow(*on_host(arguments), **keywords)
                if result is not None:
                    assert (values.shape, values.dtype) == (result.shape, result.dtype)
                    on_host(result)[...] = values
            return result

        return call

    @cache
    def program(code, names):
        atexit.register((running := Program(code, names, sanitize=False)).close)
        return running

    def module(*, code, options, name_expressions, real=cupy.RawModule):
        compiled = real(code=code, options=options, name_expressions=name_expressions)

        def get_function(name):
            def emulate(grid, block, arguments):
                program(code, name_expressions).launch(name, *grid, *block, covered, arguments)

            return shadowed(compiled.get_function(name), emulate)

        return SimpleNamespace(get_function=get_function)

    cupy.RawModule = module
    for name in FUNCTIONS:
        setattr(cupy, name, shadowed(getattr(cupy, name), getattr(np, name)))
    for name in METHODS:
        shadow = getattr(np.ndarray, name, lambda array, order="C": array.copy(order))
        setattr(cupy.ndarray, name, shadowed(getattr(cupy.ndarray, name), shadow))
    return check
