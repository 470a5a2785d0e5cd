"""SEPC's kernel: a batch of trials (Olson and Lyons 2010, Figure 3, lines 4 to 10)."""

from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Floats, Ints


class Winners(NamedTuple):
    """For each number of columns from 0 to d, the fullest box and the first trial that gave it.

    Both are 0 where no trial reached its floor.
    """

    size: Ints
    trial: Ints


class Boxes(NamedTuple):
    """Many boxes on the host, end to end. Their bounds have the table's precision."""

    starts: Ints  # where each box begins, and the last ends
    dims: Ints  # int32
    lower: Floats
    upper: Floats

    @property
    def n_dims(self) -> Ints:
        """Each box's number of columns."""
        return np.diff(self.starts)

    def at(self, which: Ints) -> "Boxes":
        """Some of the boxes."""
        sizes = self.n_dims[which]
        starts = np.append(0, np.cumsum(sizes))
        slots = np.repeat(self.starts[which] - starts[:-1], sizes) + np.arange(starts[-1])
        return Boxes(starts, self.dims[slots], self.lower[slots], self.upper[slots])


def trial_bounds(sets: Array, width: Array) -> tuple[Array, Array, Array]:
    """For sets of s by trials by d: which columns congregate, and the lower and upper bounds."""
    xp = array_namespace(sets)
    least, greatest = xp.min(sets, axis=0), xp.max(sets, axis=0)
    return greatest - least <= width, greatest - width, least + width


class Trials:
    """Counts the boxes of many discriminating sets over a fixed set of rows.

    ``counts`` and ``winners`` take

    - ``samples``, int32, s by batch: each column is a discriminating set, as positions among the
      rows of this object;
    - ``floor``, int64, d + 1: a box of k columns matters only if it holds ``floor[k]`` rows, which
      is at least 1. A back end may stop counting a box once it cannot matter.

    A column congregates if no value of the set is missing and ``max - min <= width``. Its bounds
    are ``max - width`` and ``min + width``, inclusive, in the table's own precision.
    """

    def __init__(self, values: Array, width: Floats) -> None:
        self.xp = array_namespace(values)
        self.values = values
        self.width = asarray_like(width, values)
        self.n_rows, self.n_columns = values.shape

    def counts(self, samples: Ints, floor: Ints) -> tuple[Ints, Ints]:
        """Each trial's number of columns and of rows; both are 0 if it is below its floor."""
        xp = self.xp
        n_dims, counts = np.zeros((2, samples.shape[1]), dtype=np.int64)
        for part in blocks(samples.shape[1], len(samples) * self.n_columns):
            congregates, lower, upper = self._boxes(samples[:, part])
            n_dims[part] = to_host(xp.count_nonzero(congregates, axis=1))
            live = np.flatnonzero(floor[n_dims[part]] <= self.n_rows)
            if len(live):
                chosen = asarray_like(live, self.values)
                counts[part.start + live] = self._count(
                    *(xp.take(each, chosen, axis=0) for each in (congregates, lower, upper))
                )
        matters = counts >= floor[n_dims]
        return n_dims * matters, counts * matters

    def winners(self, samples: Ints, floor: Ints) -> Winners:
        """The batch reduced to its best trial for each number of columns."""
        n_dims, counts = self.counts(samples, floor)
        keys = np.zeros(self.n_columns + 1, dtype=np.int64)
        np.maximum.at(keys, n_dims, (counts << 32) | (LAST_TRIAL - np.arange(len(counts))))
        return unpack(keys)

    def count_boxes(self, boxes: Boxes, need: Ints) -> Ints:
        """The rows in each box; 0 where they are fewer than its ``need``, which is at least 1."""
        counts = np.zeros(len(need), dtype=np.int64)
        for part in blocks(len(need), self.n_columns):
            some = boxes.at(np.arange(part.start, part.stop))
            shape = (part.stop - part.start, self.n_columns)
            dense = [np.zeros(shape, kind) for kind in (bool, some.lower.dtype, some.upper.dtype)]
            for array, own in zip(dense, (True, some.lower, some.upper), strict=True):
                array[np.repeat(np.arange(shape[0]), some.n_dims), some.dims] = own
            counts[part] = self._count(*(asarray_like(array, self.values) for array in dense))
        return counts * (counts >= need)

    def _boxes(self, samples: Ints) -> tuple[Array, Array, Array]:
        xp = self.xp
        rows = asarray_like(samples.ravel().astype(np.int64), self.values)
        sets = xp.reshape(xp.take(self.values, rows, axis=0), (*samples.shape, self.n_columns))
        return trial_bounds(sets, self.width)

    def _count(self, congregates: Array, lower: Array, upper: Array) -> Ints:
        xp = self.xp
        counts = []
        for part in blocks(lower.shape[0], self.n_rows * self.n_columns):
            met = (self.values >= lower[part, None, :]) & (self.values <= upper[part, None, :])
            held = xp.all(met | ~congregates[part, None, :], axis=2)
            counts.append(xp.count_nonzero(held, axis=1))
        return to_host(xp.concat(counts))


# A key is count << 32 | LAST_TRIAL - trial: the greatest key is the fullest, then the first.
LAST_TRIAL = 0xFFFFFFFF


def unpack(keys: Ints) -> Winners:
    """The winners that a back end's keys stand for."""
    size = keys >> 32
    return Winners(size, np.where(size > 0, LAST_TRIAL - (keys & LAST_TRIAL), 0))
