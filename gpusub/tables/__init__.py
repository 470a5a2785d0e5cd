"""Rows wherever they are: in memory, in a file that is read in blocks, or on Dask's workers."""

from gpusub.tables.block import Block, Expression
from gpusub.tables.rows import Rows
from gpusub.tables.table import Table

__all__ = ["Block", "Expression", "Rows", "Table"]
