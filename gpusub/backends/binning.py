"""Binning for the bitset index with which the ``cpu`` and ``cuda`` back ends prune SEPC's trials.

A value's code is ``clip(floor((value - origin) * scale), 0, 255)``. Rounding cannot make that
function decrease, and the bounds of a box are coded by the same function, so a row whose code
lies outside the bounds' codes is outside the box. Bins decide how fast a count is, never its value.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusub.backends.types import Floats, Ints

N_CODES = 256
COARSEST = 5  # the shift that leaves 8 bins
_PROBE_ROWS = 256


def probe_rows(n_rows: int) -> Ints:
    """Return the positions of a few evenly spaced rows, from which the bins are set."""
    return np.linspace(0, n_rows - 1, min(n_rows, _PROBE_ROWS)).astype(np.int64)


def code_map(probe: Floats) -> tuple[Floats, Floats]:
    """Return each column's origin and scale, with extreme values falling in the end bins."""
    ordered = np.sort(probe, axis=0)
    last = np.maximum(np.count_nonzero(probe == probe, axis=0) - 1, 0)
    columns = np.arange(probe.shape[1])
    origin, end = ordered[last // 128, columns], ordered[last - last // 128, columns]
    with np.errstate(all="ignore"):
        scale = (N_CODES - 1) / (end - origin)
    usable = np.isfinite(scale) & (scale > 0)
    return np.where(np.isfinite(origin), origin, 0), np.where(usable, scale, 1)


def bin_shift(n_cells: int, budget: int) -> int:
    """Return how many low bits of a code to drop so that the bitsets fit in ``budget`` bytes."""
    return next(
        (s for s in range(2, COARSEST) if n_cells * (N_CODES >> s) // 8 <= budget), COARSEST
    )


class Screen(NamedTuple):
    """A test on bin codes that rules out columns in which a trial's rows cannot be close."""

    reach: NDArray[np.uint8]  # the most that codes of values within `width` can differ
    n_idle: int  # padding and columns that take no part: they always pass

    def least_dims(self, floor: Ints, n_rows: int) -> int:
        """Return how many columns must pass for a trial to be able to reach its minimum size."""
        return self.n_idle + int(np.argmax(np.append(floor <= n_rows, True)))


def code_screen(width: Floats, scale: Floats, pitch: int) -> Screen:
    """Return the ``Screen`` for the columns' widths, rounded so that it never prunes wrongly."""
    takes_part = np.flatnonzero(width >= 0)
    with np.errstate(over="ignore"):
        exact = width[takes_part].astype(np.float64) * scale[takes_part]
    reach = np.full(pitch, N_CODES - 1, dtype=np.uint8)
    reach[takes_part] = np.minimum(np.floor(exact + 0.01) + 1, N_CODES - 1)
    return Screen(reach, pitch - len(takes_part))
