"""SEPC's kernel: a batch of trials (Olson and Lyons 2010, Figure 3, lines 4 to 10)."""

from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Floats, Ints

# The increment and the two multipliers of SplitMix64 (Steele, Lea and Flood 2014).
GAMMA, MIX_1, MIX_2 = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


class Draws(NamedTuple):
    """The random draws of the trials numbered from ``start`` up to ``stop``.

    A trial's rows are a hash of the seed and its number. So a kernel draws them for itself, and
    every back end draws the same ones, whatever the batches.
    """

    seed: int
    sample_size: int
    start: int
    stop: int

    def sets(self, numbers: Ints, n_rows: int) -> Ints:
        """Return the row indices that some trials draw, of shape (sample_size, len(numbers)).

        A trial draws without replacement, by Floyd's algorithm.
        """
        s = self.sample_size
        state = (s * numbers + np.arange(s)[:, None]).astype(np.uint64) * GAMMA + self.seed
        state = (state ^ state >> 30) * MIX_1
        state = (state ^ state >> 27) * MIX_2
        sets = (state >> 32).astype(np.int64)
        for i, top in enumerate(range(n_rows - s, n_rows)):
            drawn = sets[i] * (top + 1) >> 32
            sets[i] = np.where((sets[:i] == drawn).any(axis=0), top, drawn)
        return sets


class Boxes(NamedTuple):
    """Many boxes packed into flat host arrays. Their bounds have the table's precision."""

    starts: Ints  # where each box begins, and the last ends
    dims: Ints  # int32
    lower: Floats
    upper: Floats

    @property
    def n_dims(self) -> Ints:
        """Each box's number of columns."""
        return np.diff(self.starts)

    def at(self, which: Ints) -> "Boxes":
        """Return the boxes at the indices ``which``."""
        sizes = self.n_dims[which]
        starts = np.append(0, np.cumsum(sizes))
        slots = np.repeat(self.starts[which] - starts[:-1], sizes) + np.arange(starts[-1])
        return Boxes(starts, self.dims[slots], self.lower[slots], self.upper[slots])


def trial_bounds(sets: Array, width: Array) -> tuple[Array, Array, Array]:
    """Return each trial's congregating columns, and its box's lower and upper bounds.

    ``sets`` has the trials' rows, as s by trials by d.
    """
    xp = array_namespace(sets)
    least, greatest = xp.min(sets, axis=0), xp.max(sets, axis=0)
    return greatest - least <= width, greatest - width, least + width


class Trials:
    """SEPC's kernel, which runs trials and counts a fixed table's rows in many boxes.

    A column congregates if no value of a trial's set is missing and ``max - min <= width``. Its
    bounds are ``max - width`` and ``min + width``, inclusive, in the table's own precision.
    """

    def __init__(self, values: Array) -> None:
        self.xp = array_namespace(values)
        self.values = values
        self.n_rows, self.n_columns = values.shape

    def hits(self, draws: Draws, width: Floats, floor: Ints) -> Ints:
        """Run trials, and return each one that reaches its floor as (number, columns, rows).

        They are in order. A box of k columns has to hold ``floor[k]`` rows, and a back end may stop
        counting one that cannot. A column of negative ``width`` takes no part.
        """
        xp, found = self.xp, [np.zeros((0, 3), np.int64)]
        for part in blocks(draws.stop - draws.start, draws.sample_size * self.n_columns):
            numbers = draws.start + np.arange(part.start, part.stop)
            sets = draws.sets(numbers, self.n_rows)
            rows = xp.take(self.values, asarray_like(sets.ravel(), self.values), axis=0)
            bounds = trial_bounds(xp.reshape(rows, (*sets.shape, -1)), asarray_like(width, rows))
            n_dims = to_host(xp.count_nonzero(bounds[0], axis=1))
            if len(live := np.flatnonzero(floor[n_dims] <= self.n_rows)):
                chosen = asarray_like(live, rows)
                counts = self._count(*(xp.take(each, chosen, axis=0) for each in bounds))
                found.append(np.c_[numbers[live], n_dims[live], counts])
        hits = np.vstack(found)
        return np.asarray(hits[hits[:, 2] >= floor[hits[:, 1]]])

    def count_boxes(self, boxes: Boxes, need: Ints) -> Ints:
        """Return the number of rows in each box, or 0 where that is below its ``need``."""
        counts = np.zeros(len(need), dtype=np.int64)
        for part in blocks(len(need), self.n_columns):
            some = boxes.at(np.arange(part.start, part.stop))
            shape = (part.stop - part.start, self.n_columns)
            dense = [np.zeros(shape, kind) for kind in (bool, some.lower.dtype, some.upper.dtype)]
            for array, own in zip(dense, (True, some.lower, some.upper), strict=True):
                array[np.repeat(np.arange(shape[0]), some.n_dims), some.dims] = own
            counts[part] = self._count(*(asarray_like(array, self.values) for array in dense))
        return counts * (counts >= need)

    def _count(self, congregates: Array, lower: Array, upper: Array) -> Ints:
        xp = self.xp
        counts = []
        for part in blocks(lower.shape[0], self.n_rows * self.n_columns):
            met = (self.values >= lower[part, None, :]) & (self.values <= upper[part, None, :])
            held = xp.all(met | ~congregates[part, None, :], axis=2)
            counts.append(xp.count_nonzero(held, axis=1))
        return to_host(xp.concat(counts))
