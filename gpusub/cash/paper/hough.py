"""The parameter space of the hyperplanes (sections 3.1 to 3.3): boxes of their normals' angles.

A set of cells is one float32 array with a column for each: its angles' centres, their half
lengths, and last the number of cells that it stands for in a random subset.
"""

import numpy as np

from gpusub.backends.types import Floats

_RIGHT_ANGLE = np.float32(np.pi / 2)


def whole_space(n_columns: int) -> Floats:
    """Return the one cell that holds every normal."""
    return np.append(np.full(2 * n_columns - 2, _RIGHT_ANGLE), np.float32(1))[:, None]


def halved(cells: Floats) -> Floats:
    """Split each cell across the angle that moves its normal most."""
    sides, k, n = _sides(cells), len(cells) // 2, cells.shape[1]
    longest, halves = sides.max(axis=0), np.concatenate([cells, cells], axis=1)
    for i, side in enumerate(sides):
        is_split = side == longest
        longest += is_split  # No later side ties with it now.
        step = cells[k + i] * is_split / 2
        halves[i, :n] -= step
        halves[i, n:] += step
        halves[k + i, :n] -= step
        halves[k + i, n:] -= step
    return halves


def enclosing_balls(cells: Floats) -> Floats:
    """Return the ball around each cell's normals: its centre (equation 3), and then its radius."""
    k = len(cells) // 2
    balls, sines = np.ones((k + 2, cells.shape[1]), np.float32), np.sin(cells[:k])
    for i in range(k):
        np.multiply(balls[i], sines[i], out=balls[i + 1])
    balls[:k] *= np.cos(cells[:k])
    balls[-1] = np.sqrt(np.square(_sides(cells)).sum(axis=0))
    return balls


def _sides(cells: Floats) -> Floats:
    """Return the longest arc by which each angle can move the normal from the cell's centre.

    That is its half length, times the greatest sines of the angles before it.
    """
    k = len(cells) // 2
    sides, scale = cells[k:-1].copy(), np.float32(1)
    for i in range(k - 1):
        scale = scale * np.cos(np.maximum(np.abs(cells[i] - _RIGHT_ANGLE) - cells[k + i], 0))
        sides[i + 1] *= scale
    return sides
