"""The kernels' interface, and the choice of a back end."""

from gpusub.backends.choice import open_table
from gpusub.backends.portable.table import Table

__all__ = ["Table", "open_table"]
