"""The test of a flat's rows against the density beside it."""

import math

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.base.statistics import excess, log_choose

# How many times farther out the rows beside a flat are counted.
_WIDENINGS = np.array([3.0, 4.5, 8.0, 30.0, 1e3, 1e6])
_FALSE_ALARMS = 1e-3


def stands_out(
    inner: Ints, outer: Ints, widening: Floats | float, *, lenient: bool = False
) -> Floats:
    """The evidence, in nats, that more rows lie near a flat than a level density would put there.

    The rows around may fill only one more dimension than the flat, so their number is taken to
    grow in proportion to the distance. Unless ``lenient``, they may also lie on one side only, and
    thin out by a quarter.
    """
    share = 1.3 / widening if lenient else 2.5 / (widening + 1.5)
    return excess(np.maximum(inner, 0), np.maximum(outer, 0), share)


def evidence(distances: Floats, radii: Floats, dimension: int, spread: float) -> Floats:
    """For each radius, the best evidence within ``spread``; ``distances`` are sorted."""
    widening = np.minimum(_WIDENINGS, spread / radii[:, None]).clip(min=1)
    fitted = dimension + 1  # a flat passes through this many rows whatever they are
    inner = distances.searchsorted(radii, "right")[:, None] - fitted
    outer = distances.searchsorted(radii[:, None] * widening, "right") - fitted
    return np.where(widening >= _WIDENINGS[0], stands_out(inner, outer, widening), 0).max(axis=1)


def search_cost(n_rows: int, dimension: int) -> float:
    """The evidence that the best of all flats through the rows could have by chance."""
    return float(log_choose(n_rows, min(dimension + 1, n_rows // 2))) - math.log(_FALSE_ALARMS)


def is_one_of_many(distances: Floats, size: int, radius: float) -> bool:
    """Whether the next parallel flat is about as full, as on a lattice of whole numbers."""
    if size == len(distances):
        return False
    level = int(distances.searchsorted(distances[size] + radius, "right")) - size
    # The two neighbours, one on each side, are at the same distance.
    is_level = distances[size + level - 1] - distances[size] < 1e-6 * distances[size]
    return bool(
        is_level and level > size / 4 and excess(np.array(size), np.array(size + level), 0.5) < 3
    )
