"""The kernels' interface, and the choice of a back end."""

from gpusub.backends.choice import device_of, open_table
from gpusub.backends.portable.table import Table

__all__ = ["Table", "device_of", "open_table"]
