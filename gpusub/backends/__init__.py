"""The kernels' interface, and the choice of a back end."""

from gpusub.backends.choice import Cost, falling_back, one_blas_thread, open_matrix
from gpusub.backends.foreign import device_of
from gpusub.backends.portable.matrix import Matrix
from gpusub.backends.portable.transfer import on_other_library

__all__ = [
    "Cost",
    "Matrix",
    "device_of",
    "falling_back",
    "on_other_library",
    "one_blas_thread",
    "open_matrix",
]
