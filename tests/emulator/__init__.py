"""A GPU on the host: the real launch code and ``.cu`` files run against a stand-in for CuPy."""

from tests.emulator.device import emulated_gpu
from tests.emulator.program import COMPILER, EmulatorError

__all__ = ["COMPILER", "EmulatorError", "emulated_gpu"]
