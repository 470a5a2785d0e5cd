"""The one measure by which components are joined: how many rows two of them share."""

from collections.abc import Callable

import numpy as np

from gpusub.backends.types import Floats, Ints

_ROWS_EACH = 64  # give a share of a tenth to about 0.02


def shared_rows(labels: Ints, count: int, log_odds: Callable[[Ints], Floats]) -> Floats:
    """Components by components, if each row is shared out among them by its odds.

    ``labels`` has each row's likeliest component, or -1. ``log_odds`` takes some rows, and gives
    them by components.
    """
    sizes = np.bincount(labels + 1, minlength=count + 1)[1:]
    order = np.argsort(labels.astype(np.int16), kind="stable")[len(labels) - sizes.sum() :]
    counts = sizes.clip(max=_ROWS_EACH)
    owners = np.repeat(np.arange(count), counts)
    places = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
    rows = order[(sizes.cumsum() - sizes)[owners] + places * sizes[owners] // counts[owners]]
    if len(rows) == 0:
        return np.zeros((count, count))
    shares = np.ascontiguousarray(log_odds(rows), np.float32)
    shares -= shares.max(axis=1, keepdims=True)
    # Without the bound, products of tiny shares are subnormal, and slow.
    np.exp(shares.clip(min=-30, out=shares), out=shares)
    weights = np.sqrt(sizes[owners] / counts[owners], dtype=np.float32)
    shares *= (weights / shares.sum(axis=1))[:, None]
    return np.asarray(shares.T @ shares, dtype=np.float64)
