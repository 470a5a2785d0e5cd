"""A stand-in for PyTorch's tensors on a GPU, which allocates there where PyTorch does."""

import sys
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import numpy as np
from array_api_compat.common import _helpers


class OutOfMemoryError(RuntimeError):
    __module__ = "torch"


class Tensor:
    """What we use of a tensor. It wraps CuPy's array, or on the host NumPy's."""

    def __init__(self, array, requires_grad=True):
        self.array, self.requires_grad, self.shape = array, requires_grad, array.shape
        self.is_cuda = not isinstance(array, np.ndarray)

    def _new(self, make):
        try:
            return Tensor(make(), self.requires_grad)
        except MemoryError:
            raise OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 MiB.") from None

    def detach(self):
        return Tensor(self.array, requires_grad=False)

    def is_floating_point(self):
        return self.array.dtype.kind == "f"

    def element_size(self):
        return self.array.itemsize

    def stride(self):
        return tuple(step // self.array.itemsize for step in self.array.strides)

    def as_strided(self, shape, stride):
        tricks = (sys.modules["cupy"] if self.is_cuda else np).lib.stride_tricks
        steps = [step * self.array.itemsize for step in stride]
        return Tensor(tricks.as_strided(self.array, shape, steps), self.requires_grad)

    def float(self):
        return self._new(lambda: self.array.astype(np.float32))

    def cpu(self):
        """As in ATen's Copy.cu, a view with gaps is first packed on its device."""
        return self._new(lambda: self.array.get(order="A")) if self.is_cuda else self

    def numpy(self, force=False):
        assert not self.is_cuda
        return self.array

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, **keywords):
        assert not self.requires_grad
        return self.array.__dlpack__(**keywords)


@contextmanager
def as_torch():
    """Make array-api-compat, which looks in ``sys.modules``, take ``Tensor`` for PyTorch's."""

    def asarray(host, device):
        return Tensor(host)._new(lambda: sys.modules["cupy"].asarray(host))

    known = _helpers._issubclass_fast
    with (
        mock.patch.object(
            _helpers,
            "_issubclass_fast",
            lambda kind, module, name: (
                module == "torch" if kind is Tensor else known(kind, module, name)
            ),
        ),
        mock.patch.multiple(
            "gpusub.base.intake",
            array_namespace=lambda X, real=_helpers.array_namespace: (
                SimpleNamespace(asarray=asarray) if isinstance(X, Tensor) else real(X)
            ),
            device=lambda X: None,
        ),
    ):
        yield
