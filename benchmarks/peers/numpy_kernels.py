"""The papers' three kernels as a careful NumPy user would batch them, to run whole searches on.

The ``portable`` back end keeps to the Array API, which has no scatter and no early exit, so it
would be an unfairly slow baseline for trials and cells. Its windows are a matrix product already.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from unittest import mock

import numpy as np

from gpusub.backends.portable.cells import LAST_BIN, MIDDLE, N_BINS, Cells
from gpusub.backends.portable.transfer import blocks
from gpusub.backends.portable.trials import Trials
from gpusub.backends.types import Box


class NumpyTrials(Trials):
    """A row that fails one of a box's columns is not read again."""

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.ascontiguousarray(self.values.T)

    def _count(self, uses: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        boxes = (
            Box(np.flatnonzero(u), a[u], b[u]) for u, a, b in zip(uses, lower, upper, strict=True)
        )
        return np.array([len(rows_in(self._columns, box)) for box in boxes], dtype=np.int64)


class NumpyCells(Cells):
    """Many cells share each call, and one ``bincount`` takes all of their intervals."""

    def count(self, cells: np.ndarray, margin: float) -> np.ndarray:
        counts = [np.zeros(0, np.int64)]
        for part in blocks(cells.shape[1], self.columns.shape[1] + N_BINS, 1 << 16):
            own, along = cells[:, part, None], np.float32(MIDDLE)
            for weights, column in zip(own[:-1], self.columns, strict=False):
                along = along + weights * column
            slack, size = own[-1] * self.columns[-1] + margin, len(along) * N_BINS
            starts = np.arange(0, size, N_BINS)[:, None]
            first, last = (
                e.clip(0, LAST_BIN).astype(int) + starts for e in (along - slack, along + slack)
            )
            steps = np.bincount(first.ravel(), minlength=size)
            steps[1:] -= np.bincount(last.ravel(), minlength=size - 1)
            counts.append(steps.cumsum().reshape(-1, N_BINS).max(axis=1))
        return np.concatenate(counts)


def rows_in(columns: np.ndarray, box: Box) -> np.ndarray:
    """Return the rows that a box holds, given the table's columns."""
    rows = None
    for j, lower, upper in zip(*box, strict=True):
        own = columns[j] if rows is None else columns[j][rows]
        met = np.flatnonzero((own >= lower) & (own <= upper))
        rows = met if rows is None else rows[met]
    return np.arange(columns.shape[1]) if rows is None else rows


def _holds(values: np.ndarray, box: Box) -> np.ndarray:
    held = np.zeros(len(values), bool)
    held[rows_in(values.T, box)] = True
    return held


@contextmanager
def numpy_kernels() -> Iterator[None]:
    """Make ``backend="portable"`` run these."""
    with (
        mock.patch.multiple(
            "gpusub.backends.portable.matrix", Trials=NumpyTrials, Cells=NumpyCells
        ),
        mock.patch("gpusub.backends.portable.boxes.holds", _holds),
    ):
        yield
