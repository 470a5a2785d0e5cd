"""A scratch file that collects the numbers of many input files outside memory."""

import tempfile
import weakref
from typing import Any

import numpy as np

from gpusub.backends.types import Ints
from gpusub.tables.memory import scratch_folder

_SCATTERED_ROWS = 512  # read through one map, since each of them maps the pages around it too


class Spool:
    """A matrix that grows by rows, in a type that holds them all, and is read like an array."""

    def __init__(self, first: np.ndarray) -> None:
        self.shape, self.dtype = (0, first.shape[1]), first.dtype
        self._file = tempfile.TemporaryFile(dir=scratch_folder())  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice | Ints) -> np.ndarray:
        """Return a copy of some rows. A map that stayed open would keep its pages resident."""
        if not self.shape[1]:
            return np.empty(self.shape, self.dtype)[rows]
        if isinstance(rows, slice):
            return np.array(self._mapped()[rows])
        parts = np.array_split(rows, 1 + len(rows) // _SCATTERED_ROWS)
        return np.concatenate([self._mapped()[part] for part in parts])

    def extended(self, values: np.ndarray) -> "Spool":
        """Return the spool with more rows. It is a new one if they need a wider type."""
        spool = self
        if (dtype := np.result_type(self.dtype, values)) != self.dtype:
            spool = Spool(values[:0].astype(dtype))
            for start in range(0, len(self), len(values) + _SCATTERED_ROWS):
                spool.extended(self[start : start + len(values) + _SCATTERED_ROWS])
        try:
            spool._file.write(np.ascontiguousarray(values, dtype).tobytes())
            spool._file.flush()
        except OSError as error:
            advice = f"{error.strerror}. Set TMPDIR to a folder with room for all the files"
            raise OSError(error.errno, advice, scratch_folder()) from None
        spool.shape = len(spool) + len(values), spool.shape[1]
        return spool

    def _mapped(self) -> Any:
        """Return a new read-only memory map of the whole matrix."""
        return np.memmap(self._file, self.dtype, "r", shape=self.shape)
