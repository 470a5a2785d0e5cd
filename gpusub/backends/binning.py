"""The bins behind the bitset index that the ``cpu`` and ``cuda`` back ends prune with.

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
    """Evenly spread positions, enough to place the bins."""
    return np.linspace(0, n_rows - 1, min(n_rows, _PROBE_ROWS)).astype(np.int64)


def code_map(probe: Floats) -> tuple[Floats, Floats]:
    """Each column's origin and scale. The end bins take the few values beyond the bulk."""
    ordered = np.sort(probe, axis=0)
    last = np.maximum(np.count_nonzero(probe == probe, axis=0) - 1, 0)
    columns = np.arange(probe.shape[1])
    origin, end = ordered[last // 128, columns], ordered[last - last // 128, columns]
    with np.errstate(all="ignore"):
        scale = (N_CODES - 1) / (end - origin)
    usable = np.isfinite(scale) & (scale > 0)
    return np.where(np.isfinite(origin), origin, 0), np.where(usable, scale, 1)


def bin_shift(n_cells: int, budget: int) -> int:
    """How many low bits of a code a bin ignores, to keep the bitsets within ``budget`` bytes."""
    return next(
        (s for s in range(2, COARSEST) if n_cells * (N_CODES >> s) // 8 <= budget), COARSEST
    )


class Screen(NamedTuple):
    """The test of a sample's codes, in rows of ``len(reach)`` bytes."""

    reach: NDArray[np.uint8]  # the most that codes of values within `width` can differ
    n_idle: int  # padding and columns that take no part: they always pass

    def least_dims(self, floor: Ints, n_rows: int) -> int:
        """The columns that must pass, for a trial to have any floor within reach."""
        return self.n_idle + int(np.argmax(np.append(floor <= n_rows, True)))


def code_screen(width: Floats, scale: Floats, pitch: int) -> Screen:
    """The screen for some widths. Each reach is rounded to the safe side."""
    takes_part = np.flatnonzero(width >= 0)
    with np.errstate(over="ignore"):
        exact = width[takes_part].astype(np.float64) * scale[takes_part]
    reach = np.full(pitch, N_CODES - 1, dtype=np.uint8)
    reach[takes_part] = np.minimum(np.floor(exact + 0.01) + 1, N_CODES - 1)
    return Screen(reach, pitch - len(takes_part))
