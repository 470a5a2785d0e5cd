"""The parameter space of the hyperplanes in a flat, and its grid (sections 3.1 to 3.3)."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space

from gpusub.backends import Matrix
from gpusub.backends.types import Bools, Flat, Floats, Ints

_MOST_SPLITS = 30  # of one axis; cell indices are 32-bit
_TABLE_STEPS = 1 << 12


def _cos_and_sin(turns: Floats) -> Floats:
    return np.stack([np.cos(np.pi * turns), np.sin(np.pi * turns)], axis=-1)


_TABLE = _cos_and_sin(np.arange(_TABLE_STEPS + 1) / _TABLE_STEPS)  # the ends of coarse cells


class Space:
    """The rows of a flat that are still free, centred and scaled into the unit ball."""

    flat: Flat
    unit: float
    dimension: int
    dtype: Any
    rows: Any  # anything with a length
    points: Floats  # all of them, or enough to show their spread
    cells_per_call = 0  # that cost little more to count than two do

    def keep_free(self) -> bool:
        """Forget the rows that are no longer free; say whether there were any."""
        raise NotImplementedError

    def count(self, angles: Floats, bands: Floats) -> Ints:
        """The kernel's counts, for cells in float64."""
        raise NotImplementedError

    def hyperplane(self, normal: Floats, distance: float) -> Flat:
        """A point of the parameter space, as a flat in the table's coordinates (section 3.5)."""
        origin = self.flat.origin + distance * self.unit * normal @ self.flat.basis
        return Flat(origin, null_space(normal[None]).T @ self.flat.basis)

    def _rounded(self, angles: Floats, bands: Floats) -> tuple[Floats, Floats]:
        # Each step of the fold errs by a few roundings of a value that is at most 1.
        slack = 4 * (self.dimension + 1) * np.finfo(self.dtype).eps
        return angles.astype(self.dtype), (bands + np.array([-slack, slack])).astype(self.dtype)


class SampleSpace(Space):
    """Some of a sample's rows, on the host. The search clears ``free`` as it takes them."""

    def __init__(self, table: Matrix, points: Floats, rows: Ints, flat: Flat, free: Bools) -> None:
        self.table, self.free, self.dtype, self.dimension = table, free, np.float32, flat.dimension
        own = flat.coordinates(points[rows])
        centre = own.mean(axis=0)
        self.flat = Flat(flat.origin + centre @ flat.basis, flat.basis)
        self.unit = float(np.linalg.norm(own - centre, axis=1).max()) or 1.0
        self.rows, self.points = rows, (own - centre) / self.unit
        self.kernel = table.cells(self.points.astype(self.dtype))

    def keep_free(self) -> bool:
        stay = self.free[self.rows]
        if stay.all():
            return False
        self.rows, self.points = self.rows[stay], self.points[stay]
        self.kernel = self.table.cells(self.points.astype(self.dtype))
        return True

    def count(self, angles: Floats, bands: Floats) -> Ints:
        return self.kernel.count(*self._rounded(angles, bands))


class Grid(NamedTuple):
    """The order of the splits. Axis 0 is the distance, from -1 to 1; the others are angles.

    A cell is its depth, and its index along each axis.
    """

    axes: Ints  # the axis that is split at each depth
    steps: Floats  # depths by axes: a cell's length, as a share of the axis
    tolerance: float

    def bounds(self, index: Ints, depth: Ints) -> tuple[Floats, Floats]:
        """The kernel's angles and bands for some cells."""
        step = self.steps[depth]
        start, end = index * step, (index + 1) * step
        turns = np.stack([start[:, 1:], end[:, 1:]], axis=2)
        if step[:, 1:].min(initial=1) * _TABLE_STEPS >= 1:
            angles = _TABLE.take((turns * _TABLE_STEPS).astype(np.intp), axis=0)
        else:
            angles = _cos_and_sin(turns)
        band = [2 * start[:, :1] - 1 - self.tolerance, 2 * end[:, :1] - 1 + self.tolerance]
        return angles.reshape(*turns.shape[:2], 4), np.stack(band, axis=2)

    def centre(self, index: Ints) -> tuple[Floats, float]:
        """The normal and distance at the middle of a leaf (equations 1 to 3)."""
        middle = (index + 0.5) * self.steps[-1]
        angles = np.pi * middle[1:]
        normal = np.append(np.cos(angles), 1) * np.cumprod(np.append(1, np.sin(angles)))
        return normal, float(2 * middle[0] - 1)


def plan_grid(space: Space, min_size: int, max_splits: int | None, tolerance: float | None) -> Grid:
    """The paper's two parameterisations (sections 3.8.2 and 3.8.3).

    Without ``tolerance``, the axes are split in turn, ``max_splits`` times in all. With it, the
    distance is split down to ``tolerance``, and each angle ``max_splits`` times.
    """
    d = space.dimension
    if tolerance is None:
        # Deep enough that evenly spread points fill no leaf, with a factor of 4 to spare.
        thinnest = max(float(space.points.std(axis=0).min()), 2.0**-12)
        each = math.ceil(math.log2(4 * len(space.rows) / min_size * math.sqrt(d) / thinnest))
        axes = np.arange(min(max_splits or d * each, d * _MOST_SPLITS)) % d
    else:
        fine = max(1, math.ceil(1 + math.log2(space.unit / tolerance)))
        splits = np.minimum([fine] + [max_splits or fine + 1] * (d - 1), _MOST_SPLITS)
        axes = np.concatenate([np.flatnonzero(splits > turn) for turn in range(splits.max())])
    halvings = np.vstack([np.zeros(d), np.eye(d)[axes]]).cumsum(axis=0)
    return Grid(axes, 0.5**halvings, (tolerance or 0.0) / space.unit)


def angles_of(normals: Floats) -> Floats:
    """The kernel's angles for cells of one normal each. No last coordinate may be negative."""
    tails = np.sqrt(np.cumsum(normals[:, ::-1] ** 2, axis=1))[:, ::-1].clip(min=1e-300)
    cos, sin = normals[:, :-1] / tails[:, :-1], tails[:, 1:] / tails[:, :-1]
    return np.stack([cos, sin, cos, sin], axis=2)
