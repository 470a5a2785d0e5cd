"""Tables from files, and results to files."""

from gpusub.io.reading import read_table

__all__ = ["read_table"]
