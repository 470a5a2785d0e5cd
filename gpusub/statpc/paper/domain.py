"""Scaling of the columns to [0, 1], where a box's volume is its probability (section 3.1)."""

import numpy as np

from gpusub.backends.types import Box, Floats


class Domain:
    """The scaling of a table's non-constant columns to the unit cube.

    Each value fills an interval as wide as its column's resolution. So a box on one tied value has
    a volume, and evenly used whole numbers are uniform.
    """

    def __init__(self, extent: Box, sample: Floats) -> None:
        self.dims = np.flatnonzero(extent.upper > extent.lower)
        least, span = extent.lower[self.dims], (extent.upper - extent.lower)[self.dims]
        gaps = np.diff(np.sort(sample[:, self.dims].astype(np.float64), axis=0), axis=0)
        # Gaps of mere rounding, as between 0.1 + 0.2 and 0.3, are ties.
        step = np.min(gaps, axis=0, where=gaps > 1e-12 * span, initial=np.inf).clip(max=span)
        self.origin, self.unit = least - step / 2, span + step
        self.resolution = step / self.unit
        d = len(self.dims)
        self.extent = Box(np.arange(d), self.resolution / 2, 1 - self.resolution / 2)

    def points(self, values: Floats) -> Floats:
        """Return rows of the table, scaled to the unit cube."""
        return np.asarray((values[:, self.dims] - self.origin) / self.unit)

    def in_table(self, box: Box) -> Box:
        """Convert a scaled box to the table's columns and units, widened against rounding."""
        origin, unit = self.origin[box.dims], self.unit[box.dims]
        slack = self.resolution[box.dims] * 1e-3
        return Box(
            self.dims[box.dims],
            origin + unit * (box.lower - slack),
            origin + unit * (box.upper + slack),
        )

    def scaled(self, box: Box) -> Box:
        """Convert a box from the table's columns and units to the unit cube."""
        dims = self.dims.searchsorted(box.dims)
        origin, unit = self.origin[dims], self.unit[dims]
        return Box(dims, (box.lower - origin) / unit, (box.upper - origin) / unit)

    def cells(self, box: Box) -> tuple[Floats, Floats]:
        """Return a box's bounds in every column, widened by half the column's resolution."""
        start, end = np.zeros(len(self.dims)), np.ones(len(self.dims))
        half = self.resolution[box.dims] / 2
        start[box.dims], end[box.dims] = (
            (box.lower - half).clip(0, 1),
            (box.upper + half).clip(0, 1),
        )
        return start, end

    def shares(self, box: Box) -> Floats:
        """Return the probability of each of a box's intervals under the uniform distribution."""
        half = self.resolution[box.dims] / 2
        return np.maximum(np.minimum(box.upper + half, 1) - np.maximum(box.lower - half, 0), 1e-300)
