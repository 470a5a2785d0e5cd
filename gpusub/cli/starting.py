"""Ways to shorten a command's start-up time on a small file."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Up to this size, NumPy has finished a default fit before Numba would have loaded its kernels.
_FEW_ROWS, _FEW_COLUMNS, _FEW_CELLS = 4000, 50, 60_000


@contextmanager
def quick_imports() -> Iterator[None]:
    """Pause garbage collection during the first imports, where it takes a fifth of the time."""
    is_new = "sklearn" not in sys.modules and gc.isenabled()
    if is_new:
        gc.disable()
    try:
        yield
    finally:
        if is_new:
            gc.freeze()
            gc.enable()
            atexit.register(gc.freeze)


def is_quicker_in_numpy(model: Any, shape: tuple[int, int]) -> bool:
    """Return whether the ``portable`` back end would finish before Numba has loaded."""
    n, d = shape
    # Only the default fits of SEPC and STATPC take categories.
    is_plain = model._takes_levels() and not getattr(model, "n_trials", None)
    is_small = n <= _FEW_ROWS and d <= _FEW_COLUMNS and n * d <= _FEW_CELLS
    return model.backend == "auto" and is_plain and is_small and "numba" not in sys.modules
