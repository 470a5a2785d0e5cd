"""Collection of rows' positions on the host, in a form that outlives the table."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gpusub.backends.types import Box
from gpusub.tables.block import Block, Expression
from gpusub.tables.executor import value_of
from gpusub.tables.expressions import in_box, labelled
from gpusub.tables.packed import LabelledRows, PackedRows
from gpusub.tables.rows import Rows
from gpusub.tables.table import Table


def gather(chosen: Sequence[Rows]) -> list[Any]:
    """Return the positions of each set of rows, on the host."""
    if not chosen:
        return []
    table, masks = chosen[0].table, [rows.mask for rows in chosen]
    if table.is_whole:
        (positions,) = table.executor.each(lambda block: list(map(block.positions, masks)))
        return list(positions)
    ends = np.cumsum(-(-table.sizes // 8))
    bits = table.memory.empty((len(chosen), int(ends[-1])), np.uint8)
    parts = np.split(bits, ends[:-1], axis=1)
    for part, own in zip(parts, table.executor.each(partial(_stacked, masks)), strict=True):
        part[...] = own
    return [PackedRows(table.starts[:-1], [p[i] for p in parts]) for i in range(len(chosen))]


def gather_by_label(table: Table, labels: Expression, n_labels: int) -> list[Any]:
    """Return the positions of the rows with each label from 0, on the host."""
    if table.is_whole:
        (each,) = table.executor.each(partial(value_of, labels))
        return [LabelledRows(each, number) for number in range(n_labels)]
    return gather([Rows(table).within(labelled(labels, k)) for k in range(n_labels)])


def find_infinity(table: Table) -> tuple[int, int] | None:
    """Return the row and column of an infinite value, or None if there is none."""
    for j, *ends in zip(*table.extent, strict=True):
        for end in np.compress(np.array(ends) == [-np.inf, np.inf], ends)[:, None]:
            return Rows(table).within(in_box(Box(j[None], end, end))).first(), int(j)
    return None


def _stacked(masks: list[Expression], block: Block) -> Any:
    return np.stack([block.value(mask) for mask in masks])
