"""The bins behind the bitset index that the ``cpu`` and ``cuda`` back ends prune with.

A value's code is ``clip(floor((value - origin) * scale), 0, 255)``. Rounding cannot make that
function decrease, and the bounds of a box are coded by the same function, so a row whose code
lies outside the bounds' codes is outside the box. Bins decide how fast a count is, never its value.
"""

import numpy as np

from gpusub._types import Floats, Ints

N_CODES = 256
_PROBE_ROWS = 256
_SMALL_INDEX_BYTES = 8 << 20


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


def bin_shift(n_cells: int, table_bytes: int) -> int:
    """How many low bits of a code a bin ignores, to keep the index within half the table."""
    budget = max(table_bytes // 2, _SMALL_INDEX_BYTES)
    return next((s for s in range(2, 5) if n_cells * (N_CODES >> s) // 8 <= budget), 5)
