"""The settings of the paper's search, and the tolerance and depth that they imply (section 3.8)."""

import math
from typing import NamedTuple

import numpy as np

from gpusub.backends.types import Floats

_NOISE_SHARE = 0.25  # of min_size: what evenly spread rows put in a slab of the default tolerance


class HoughSettings(NamedTuple):
    """The settings of the paper's search. ``min_size`` counts rows of the sample searched."""

    min_size: int
    tolerance: float | None
    max_splits: int | None
    rounding: float = 0.0  # a distance that is only rounding at the table's precision

    def half_width(self, points: Floats) -> float:
        """Return how far a row may lie from a hyperplane: ``tolerance``, or else a default."""
        if self.tolerance is not None:
            return max(self.tolerance, self.rounding)
        (n, d), (centre, reach) = points.shape, bulk_of(points)
        spreads = points[np.linalg.norm(points - centre, axis=1) <= reach].std(axis=0)
        # So wide a slab holds min_size rows of any even spread, and so is no evidence.
        widest = math.sqrt(3) * float(min(spreads[spreads > 0], default=0)) * self.min_size / n
        leaf = 2 * reach / 2 ** (self.max_splits / d) if self.max_splits else _NOISE_SHARE * widest
        return max(min(leaf, widest), self.rounding)

    def leaf_angle(self) -> float:
        """Return the half length below which no angle is split, if the arguments set one."""
        return math.pi / 2 * 0.5**self.max_splits if self.max_splits and self.tolerance else 0.0


def bulk_of(points: Floats) -> tuple[Floats, float]:
    """Return the centre and radius of a ball around all but the most extreme points."""
    centre = np.median(points, axis=0)
    lengths = np.linalg.norm(points - centre, axis=1)
    return centre, float(np.quantile(lengths, 0.99) or lengths.max() or 1)


def rounding_of(values: Floats) -> float:
    """Return the distance that rounding alone may cause, given rows in the table's precision."""
    high = np.quantile(np.abs(values), 0.99, axis=0, method="higher").astype(np.float64)
    step = max(2 * float(np.finfo(values.dtype).eps), 1e-13)
    return float(np.linalg.norm(high)) * step or 1e-150
