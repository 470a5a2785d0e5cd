"""A CUDA runtime and driver for CuPy, in which host memory is the device's and no kernel runs.

CuPy's compiled modules reach CUDA through function pointers that two modules export in
``__pyx_capi__``. They are replaced here, before the modules that copy them are imported.
"""

import ctypes
import sys
from collections import Counter
from itertools import count
from types import SimpleNamespace

TOTAL_BYTES = 8 << 30
# The clock in kHz, multiprocessors, the ratio of float32 to float64, and the compute capability
# 8.0. Any other attribute is a limit that 1024 suits.
_ATTRIBUTES = {13: 1_410_000, 16: 4, 87: 2, 75: 8, 76: 0, 88: 0, 100: 0}
_SCALARS = {
    "float": ctypes.c_float,
    "int": ctypes.c_int,
    "unsigned int": ctypes.c_uint,
    "size_t": ctypes.c_size_t,
}

_libc = ctypes.CDLL(None)
_libc.aligned_alloc.argtypes, _libc.aligned_alloc.restype = [ctypes.c_size_t] * 2, ctypes.c_void_p
_libc.free.argtypes = [ctypes.c_void_p]
_api = ctypes.pythonapi
_api.PyCapsule_GetName.argtypes, _api.PyCapsule_GetName.restype = (
    [ctypes.py_object],
    ctypes.c_char_p,
)
_api.PyCapsule_SetPointer.argtypes = [ctypes.py_object, ctypes.c_void_p]

state = SimpleNamespace(device=0, ledger=Counter(), launches=[], pinned=0)
_handles, _functions, _allocations, _callbacks = count(1), {}, {}, []


def install():
    """Returns CuPy."""
    assert "cupy" not in sys.modules, "CuPy has bound the real functions already"
    from cupy_backends.cuda.api import driver, runtime

    for module, functions in ((runtime, _runtime(runtime)), (driver, _driver())):
        for name, function in functions.items():
            _replace(module, name, function)
    import cupy

    return cupy


def _replace(module, name, function):
    capsule = module.__pyx_capi__[name]
    result, _, declared = _api.PyCapsule_GetName(capsule).decode().rstrip(")").partition("(")
    declared = [each for each in declared.split(", ") if each != "void"]
    n_own = sum("__pyx_" not in each for each in declared)  # Cython adds some of its own.

    def c_type(text):
        is_object = text.startswith(("PyObject", "struct __pyx_obj"))
        text = text.removesuffix("__pyx_skip_dispatch").strip()
        return ctypes.py_object if is_object else _SCALARS.get(text, ctypes.c_ssize_t)

    prototype = ctypes.PYFUNCTYPE(c_type(result), *map(c_type, declared))
    _callbacks.append(callback := prototype(lambda *given: function(*given[:n_own])))
    _api.PyCapsule_SetPointer(capsule, ctypes.cast(callback, ctypes.c_void_p))
    setattr(module, name, function)


def _runtime(runtime):
    def attributes(pointer):
        return runtime.PointerAttributes(_owner(pointer) or 0, pointer, 0, memory_type(pointer))

    def memory_type(pointer):
        return (
            runtime.memoryTypeUnregistered if _owner(pointer) is None else runtime.memoryTypeDevice
        )

    def used():
        return sum(size for size, device in _allocations.values() if device == state.device)

    card = {"name": b"No device", "major": 8, "minor": 0, "totalGlobalMem": TOTAL_BYTES}
    waits = ("deviceSynchronize", "streamSynchronize", "eventSynchronize")
    idle = ("_ensure_context", "streamDestroy", "streamWaitEvent", "eventDestroy", "eventRecord")
    return {
        **dict.fromkeys(waits, lambda *_: state.ledger.update(["host waits"])),
        **dict.fromkeys(idle, lambda *_: None),
        **dict.fromkeys(("streamQuery", "eventQuery", "streamIsCapturing"), lambda _: 0),
        **dict.fromkeys(("streamCreateWithPriority", "eventCreateWithFlags"), _handle),
        **dict.fromkeys(("memcpy", "memcpyAsync"), _copy),
        **dict.fromkeys(("memset", "memsetAsync"), _fill),
        **dict.fromkeys(("free", "freeHost"), _free),
        "driverGetVersion": lambda: 13000,
        "getDeviceCount": lambda: 2,
        "getDevice": lambda: state.device,
        "setDevice": lambda device: setattr(state, "device", device),
        "getDeviceProperties": lambda device: card,
        "deviceGetAttribute": lambda number, device: _ATTRIBUTES.get(number, 1024),
        "memGetInfo": lambda: (TOTAL_BYTES - used(), TOTAL_BYTES),
        "malloc": lambda size: _allocate(size, state.device),
        "hostAlloc": _pin,
        "pointerGetAttributes": attributes,
        "pointerGetMemoryType": memory_type,
        "eventElapsedTime": lambda start, stop: 1.0,
    }


def _driver():
    def get_function(module, name):
        _functions[handle := _handle()] = name
        return handle

    def launch(function, *shape):
        state.ledger["launches"] += 1
        state.launches.append((_functions[function], shape[0]))

    return {
        "moduleLoadData": _handle,
        "moduleUnload": lambda module: None,
        "moduleGetFunction": get_function,
        "funcGetAttribute": lambda attribute, function: 1024,
        "launchKernel": launch,
    }


def _handle(*_):
    return next(_handles)


def _allocate(size, device):
    pointer = _libc.aligned_alloc(512, -(-size // 512) * 512)
    ctypes.memset(pointer, 0xA5, min(size, 1 << 20))
    _allocations[pointer] = size, device
    return pointer


def _pin(size, flags):
    state.pinned += size
    return _allocate(size, None)


def _free(pointer):
    del _allocations[pointer]
    _libc.free(pointer)


def _owner(pointer):
    places = _allocations.items()
    return next((own for start, (size, own) in places if 0 <= pointer - start < size), None)


def _copy(target, source, size, kind, stream=0):
    if _owner(target) is None:
        state.ledger.update({"copies to host": 1, "bytes to host": size})
    elif _owner(source) is None:
        state.ledger.update({"copies to device": 1, "bytes to device": size})
    else:
        state.ledger["launches"] += 1
    ctypes.memmove(target, source, size)


def _fill(pointer, value, size, stream=0):
    state.ledger["launches"] += 1
    ctypes.memset(pointer, value, size)
