"""The stand-in for CuPy.

Its arrays are array-api-strict's, on devices other than the default, so any use of them as host
arrays raises. It has only the CuPy names that we use, and keeps a ledger of what they do.
"""

import re
import sys
import weakref
from collections import Counter
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest import mock

import array_api_strict as strict
import numpy as np
from array_api_strict._array_object import Array

from tests.emulator.program import EmulatorError, Program

DEVICES = [strict.Device("device1"), strict.Device("device2")]
_WAITS = ("__dlpack__", "__bool__", "__int__", "__float__", "__index__")


class OutOfMemoryError(MemoryError):
    pass


class Gpu:
    """The state behind the stand-in, and what tests may read."""

    def __init__(self, sanitize, memory, claimed_memory, edit, seed):
        self.sanitize, self.memory, self.claimed_memory = sanitize, memory, claimed_memory
        self.edit, self.seed = edit, seed
        self.current = DEVICES[0]
        self.used = 0
        self.ledger = Counter()
        self.calls = set()  # name, number of positional arguments, keywords
        self.programs = []
        self.attributes = {}
        self.depth = 0
        self.stream = SimpleNamespace(
            synchronize=self.logged("cuda.Stream.synchronize", lambda: None),
            record=self.logged("cuda.Stream.record", lambda: SimpleNamespace(done=True)),
        )

    def put(self, host, device=0):
        """A device array with the strides of ``host``."""
        return Array._new(host, device=DEVICES[device])

    def allocate(self, host):
        if self.used + host.nbytes > self.memory:
            self.ledger["refused allocations"] += 1
            raise OutOfMemoryError(f"Out of memory allocating {host.nbytes} bytes.")
        self.used += host.nbytes
        weakref.finalize(host, self._release, host.nbytes)
        return Array._new(host, device=self.current)

    def _release(self, size):
        self.used -= size

    def asarray(self, host):
        self.ledger["bytes to device"] += host.nbytes
        return self.allocate(np.array(host, order="K"))

    def set(self, array, host):
        if (array._array.dtype, array.shape) != (host.dtype, host.shape):
            raise EmulatorError("set takes an array of the same type and shape")
        self.calls.add(("ndarray.set", 1, ()))
        self.ledger["bytes to device"] += host.nbytes
        array._array[...] = host

    def ascontiguousarray(self, array):
        return array if array._array.flags.c_contiguous else self.allocate(array._array.copy())

    def empty(self, shape, dtype):
        host = np.empty(shape, dtype)
        host.reshape(-1).view(np.uint8).fill(0xA5)
        return self.allocate(host)

    def device(self, device=None):
        gpu = self

        class Device:
            attributes = {"MultiProcessorCount": 1} | gpu.attributes
            compute_capability = "80"

            def __enter__(self):
                self.before, gpu.current = gpu.current, device or gpu.current

            def __exit__(self, *_):
                gpu.current = self.before

        return Device()

    def module(self, *, code, options, name_expressions):
        code = self.edit(code)
        self.ledger["compilations"] += 1
        self.programs.append(program := Program(code, name_expressions, self.sanitize))

        def get_function(name):
            bound = re.search(rf"__launch_bounds__\((\w+)[^)]*\)\s*{name.split('<')[0]}\(", code)[1]
            threads = int(re.search(rf"constexpr int {bound} = (\d+);", code)[1])
            return lambda grid, block, args: self._launch(program, name, threads, grid, block, args)

        return SimpleNamespace(get_function=self.logged("RawModule.get_function", get_function))

    def _launch(self, program, name, threads, grid, block, args):
        if block != (threads,) or len(grid) != 1 or not 0 < grid[0] < 2**31:
            raise EmulatorError(f"{name} is written for {threads} threads, not {grid} of {block}")
        self.ledger["kernel launches"] += 1
        self.seed += 1
        program.launch(name, grid[0], threads, self.seed, [self._passed(value) for value in args])

    def _passed(self, value):
        if isinstance(value, Array):
            if value.device != self.current:
                raise EmulatorError("an array is not on the current device")
            return value._array
        if isinstance(value, np.ndarray):
            raise EmulatorError("a host array was passed to a kernel")
        return np.asarray(value)[()]  # As in CuPy, Python's numbers take 64 bits.

    def logged(self, name, function):
        def call(*args, **keywords):
            self.calls.add((name, len(args), tuple(keywords)))
            return function(*args, **keywords)

        return call

    def watched(self, name, function):
        """An Array API function, counted unless array-api-strict itself is calling it."""

        def call(*args, **keywords):
            self.depth += 1
            try:
                result = function(*args, **keywords)
            finally:
                self.depth -= 1
            array = args[0] if name in _WAITS else result
            if self.depth == 0 and isinstance(array, Array) and array.device in DEVICES:
                self._note(name, array, args, keywords)
            return result

        return call

    def _note(self, name, array, args, keywords):
        if name in _WAITS:
            self.ledger.update({"host waits": 1, "bytes to host": array._array.nbytes})
            return
        self.calls.add((f"xp.{name}", len(args), tuple(keywords)))
        if name == "asarray":
            self.ledger["bytes to device"] += array._array.nbytes
        elif array.device != self.current:
            raise EmulatorError(f"{name} ran on a device that is not the current one")
        else:
            self.ledger["array functions"] += 1


def _stand_in(gpu):
    card = {"name": b"Host emulator", "major": 0, "minor": 0, "totalGlobalMem": gpu.memory}
    none = ("free_bytes", "get_limit")
    pool = SimpleNamespace(**{n: gpu.logged(f"cuda.MemoryPool.{n}", lambda: 0) for n in none})
    functions = {
        "asarray": gpu.asarray,
        "ascontiguousarray": gpu.ascontiguousarray,
        "empty": gpu.empty,
        "zeros": lambda shape, dtype: gpu.allocate(np.zeros(shape, dtype)),
        "RawModule": gpu.module,
        "cuda.get_allocator": lambda: SimpleNamespace(__self__=pool),
        "cuda.get_current_stream": lambda: gpu.stream,
        "cuda.Device": gpu.device,
        "cuda.nvrtc.getSupportedArchs": lambda: (75, 80),
        "cuda.runtime.deviceSynchronize": lambda: gpu.ledger.update(["synchronisations"]),
        "cuda.runtime.driverGetVersion": lambda: 13000,
        "cuda.runtime.getDevice": lambda: DEVICES.index(gpu.current),
        "cuda.runtime.getDeviceCount": lambda: len(DEVICES),
        "cuda.runtime.getDeviceProperties": lambda number: card,
        "cuda.runtime.memGetInfo": lambda: (
            (gpu.claimed_memory or gpu.memory) - gpu.used,
            gpu.memory,
        ),
    }
    cupy = type(sys)("cupy")
    cupy.cuda = SimpleNamespace(
        MemoryPool=SimpleNamespace,
        nvrtc=SimpleNamespace(),
        runtime=SimpleNamespace(),
        memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    )
    for name, function in functions.items():
        *path, last = name.split(".")
        owner = cupy
        for step in path:
            owner = getattr(owner, step)
        setattr(owner, last, gpu.logged(name, function))
    return cupy


@contextmanager
def emulated_gpu(*, sanitize=False, memory=1 << 34, claimed_memory=None, edit=str, seed=0):
    """Make ``backend="cuda"`` run on the emulator. ``edit`` may change the CUDA source."""
    gpu = Gpu(sanitize, memory, claimed_memory, edit, seed)
    cupy = _stand_in(gpu)
    patches = [
        mock.patch.object(Array, "set", lambda array, host: gpu.set(array, host), create=True),
        mock.patch("gpusub.backends.cuda.runtime.library", return_value=cupy),
        mock.patch(
            "gpusub.backends.cuda.runtime.holds",
            lambda array: isinstance(array, Array) and array.device in DEVICES,
        ),
    ]
    functions = (name for name in strict.__all__ if type(getattr(strict, name)) is type(_stand_in))
    for owner, names in ((strict, functions), (Array, _WAITS)):
        patches += [mock.patch.object(owner, n, gpu.watched(n, getattr(owner, n))) for n in names]
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(patch)
        try:
            yield gpu
        finally:
            for program in gpu.programs:
                program.close()
