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
    """An axis-parallel box: closed intervals on the sorted columns ``dims``, and no others."""

    dims: Ints
    lower: Floats
    upper: Floats

    def inside(self, values: Floats) -> Bools:
        """Return a mask, rows by ``dims``, of the values in their intervals. NaN is in none."""
        own = values[:, self.dims]
        return (own >= self.lower) & (own <= self.upper)

    def holds(self, values: Floats) -> Bools:
        """Return a mask of the host rows that lie in the box."""
        return np.asarray(self.inside(values).all(axis=1))

    def only(self, keep: Bools) -> "Box":
        """Return the box restricted to the columns that ``keep`` marks."""
        return Box(self.dims[keep], self.lower[keep], self.upper[keep])


class Flat(NamedTuple):
    """An affine subspace, ``origin`` plus the span of orthonormal ``basis``, with a ``radius``."""

    origin: Floats
    basis: Floats
    radius: float = 0.0

    @property
    def dimension(self) -> int:
        """The dimension of the flat: 1 for a line, 2 for a plane."""
        return len(self.basis)

    def coordinates(self, points: Floats) -> Floats:
        """Return the coordinates of host points in the flat's basis."""
        return (points - self.origin) @ self.basis.T

    def distances(self, points: Floats) -> Floats:
        """Return the Euclidean distance from each host point to the flat."""
        offset = points - self.origin
        offset -= (offset @ self.basis.T) @ self.basis
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", offset, offset)))
