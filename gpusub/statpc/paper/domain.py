"""Columns scaled to [0, 1], where the paper's volumes are shares (section 3.1)."""

import numpy as np

from gpusub.backends.types import Box, Floats


class Domain:
    """The columns that vary. Each value fills a cell as wide as its column's resolution.

    So a box on one tied value has a volume, and evenly used whole numbers are uniform.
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
        """Host rows of the table, scaled."""
        return np.asarray((values[:, self.dims] - self.origin) / self.unit)

    def in_table(self, box: Box) -> Box:
        """A scaled box in the table's columns and units, with rounding on the outside."""
        origin, unit = self.origin[box.dims], self.unit[box.dims]
        slack = self.resolution[box.dims] * 1e-3
        return Box(
            self.dims[box.dims],
            origin + unit * (box.lower - slack),
            origin + unit * (box.upper + slack),
        )

    def scaled(self, box: Box) -> Box:
        """The inverse of ``in_table``."""
        dims = self.dims.searchsorted(box.dims)
        origin, unit = self.origin[dims], self.unit[dims]
        return Box(dims, (box.lower - origin) / unit, (box.upper - origin) / unit)

    def cells(self, box: Box) -> tuple[Floats, Floats]:
        """The start and end, in every column, of the space that a box's values fill."""
        start, end = np.zeros(len(self.dims)), np.ones(len(self.dims))
        half = self.resolution[box.dims] / 2
        start[box.dims], end[box.dims] = (
            (box.lower - half).clip(0, 1),
            (box.upper + half).clip(0, 1),
        )
        return start, end

    def shares(self, box: Box) -> Floats:
        """The share of uniform rows in each interval of a box."""
        half = self.resolution[box.dims] / 2
        return np.maximum(np.minimum(box.upper + half, 1) - np.maximum(box.lower - half, 0), 1e-300)
