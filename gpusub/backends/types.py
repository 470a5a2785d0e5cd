"""Type names shared by the methods and the back ends."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

# An array of any Array API library, on any device. The standard has no static type yet.
Array: TypeAlias = Any
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


class Box(NamedTuple):
    """Closed intervals on the sorted columns ``dims``; any value on the other columns."""

    dims: Ints
    lower: Floats
    upper: Floats

    def inside(self, values: Floats) -> Bools:
        """Whether each host row meets each interval, rows by ``dims``. NaN meets none."""
        own = values[:, self.dims]
        return (own >= self.lower) & (own <= self.upper)

    def holds(self, values: Floats) -> Bools:
        """Whether each host row meets every interval."""
        return np.asarray(self.inside(values).all(axis=1))

    def only(self, keep: Bools) -> "Box":
        """The box on some of its columns."""
        return Box(self.dims[keep], self.lower[keep], self.upper[keep])


class Flat(NamedTuple):
    """The points within ``radius`` of ``origin`` plus the span of orthonormal ``basis``."""

    origin: Floats
    basis: Floats
    radius: float = 0.0

    @property
    def dimension(self) -> int:
        """1 for a line, 2 for a plane."""
        return len(self.basis)

    def coordinates(self, points: Floats) -> Floats:
        """Host points, projected into the flat."""
        return (points - self.origin) @ self.basis.T

    def distances(self, points: Floats) -> Floats:
        """How far each host point lies from the flat."""
        offset = points - self.origin
        offset -= (offset @ self.basis.T) @ self.basis
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", offset, offset)))
