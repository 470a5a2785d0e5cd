"""The positions of many rows, at one bit for each row of the table."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusub.backends.types import Bools, Ints


class PackedRows:
    """Sorted row positions, stored as a bitset for each block. ``np.asarray`` unpacks them."""

    def __init__(self, starts: Ints, parts: Sequence[NDArray[np.uint8]]) -> None:
        self._starts, self._parts = starts, parts
        self._size = sum(int(np.bitwise_count(part).sum()) for part in parts)

    def __len__(self) -> int:
        return self._size

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Ints:
        rows, done = np.empty(self._size, dtype or np.int64), 0
        for part in self.parts():
            rows[done : done + len(part)] = part
            done += len(part)
        return rows

    def parts(self) -> Iterator[Ints]:
        """Yield the positions, one block at a time."""
        for start, bits in zip(self._starts, self._parts, strict=True):
            yield start + np.flatnonzero(np.unpackbits(bits).view(bool))

    def hold(self, rows: Ints) -> Bools:
        """Return whether each of the sorted positions ``rows`` is in this set."""
        parts = np.split(rows, rows.searchsorted(self._starts[1:]))
        at = (part - start for part, start in zip(parts, self._starts, strict=True))
        return (
            np.concatenate(
                [bits[i >> 3] >> (7 - (i & 7)) & 1 for bits, i in zip(self._parts, at, strict=True)]
            )
            > 0
        )


class LabelledRows(PackedRows):
    """The rows with one label, as a view of the labels that all clusters share.

    A fit so has no rows to sort.
    """

    def __init__(self, labels: Ints, number: int) -> None:
        self._labels, self._number = labels, number

    @cached_property
    def _size(self) -> int:  # type: ignore[override]
        return int(np.count_nonzero(self._labels == self._number))

    def parts(self) -> Iterator[Ints]:
        yield np.flatnonzero(self._labels == self._number)

    def hold(self, rows: Ints) -> Bools:
        return np.asarray(self._labels[rows] == self._number)


def are_among(rows: Ints, members: Ints | PackedRows) -> Bools:
    """Return whether each of the sorted positions ``rows`` is among ``members``."""
    return members.hold(rows) if isinstance(members, PackedRows) else np.isin(rows, members)


def in_parts(rows: Ints | PackedRows) -> Iterator[Ints]:
    """Yield packed or plain positions in chunks that fit in memory."""
    return rows.parts() if isinstance(rows, PackedRows) else iter([rows])
