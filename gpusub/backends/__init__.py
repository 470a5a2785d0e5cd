"""The kernels' interface, and the choice of a back end."""

from gpusub.backends.choice import device_of, one_blas_thread, open_table
from gpusub.backends.portable.table import Table
from gpusub.backends.portable.transfer import on_other_library

__all__ = ["Table", "device_of", "on_other_library", "one_blas_thread", "open_table"]
