"""A table as blocks of rows: one in memory, many read in turn, or many on Dask's workers."""

from gpusub.blocks.block import Block, Rule
from gpusub.blocks.rows import Rows
from gpusub.blocks.table import Blocks

__all__ = ["Block", "Blocks", "Rows", "Rule"]
