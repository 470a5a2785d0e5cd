"""Leads from cells that are placed on the data: hyperplanes through rows drawn at random.

Bisection has to rule out all the empty space first, which in heavy noise takes millions of cells.
A hyperplane through d rows holds a whole k-flat as soon as k + 1 of them are from it.
"""

from collections.abc import Iterator

import numpy as np

from gpusub._types import Flat, Floats
from gpusub.cash.budget import Budget
from gpusub.cash.contrast import stands_out
from gpusub.cash.hough import Space, angles_of

_THICKNESSES = 4.0 ** np.arange(-5, 1) * 0.8  # in spreads of the points along the normal
_LEADS = 3  # from each batch
_LEAST_EVIDENCE = 6.0
_HITS = 5  # expected draws inside the smallest hyperplane allowed; all miss less than 1 time in 100


def drawn_leads(
    space: Space, min_size: int, budget: Budget, rng: np.random.Generator
) -> Iterator[Flat]:
    """Hyperplanes that are much denser than the space beside them. The caller takes their rows."""
    d, drawn, batch = space.dimension, 0, 64
    allowance = budget.left // 2
    while len(space.rows) >= max(min_size, d + 1):
        needed = _HITS * np.exp(min(d * np.log(len(space.rows) / min_size), 40))
        size = int(min(batch, max(needed, 32) - drawn, allowance, budget.left))
        if size <= 0:
            return
        normals, distances = _draw(space.points, size, rng)
        spread = np.sqrt(np.einsum("ij,ij->i", normals @ np.cov(space.points.T), normals).clip(0))
        reach = spread[:, None] * _THICKNESSES
        bands = np.stack([distances[:, None] - reach, distances[:, None] + reach], axis=2)
        counts = space.count(angles_of(normals), bands)
        budget.spend(size)
        drawn, allowance, batch = (
            drawn + size,
            allowance - size,
            min(4 * batch, 1 + (1 << 17) // d**2),
        )
        evidence = stands_out(counts[:, :-1] - d, counts[:, 1:] - d, 4.0, lenient=True)
        evidence = np.where(counts[:, 1:] >= min_size, evidence, 0)
        band, evidence = evidence.argmax(axis=1), evidence.max(axis=1)
        for best in np.argsort(-evidence, kind="stable")[:_LEADS]:
            if evidence[best] < _LEAST_EVIDENCE:
                break
            wide_enough = band[best] + (counts[best, band[best]] < min_size)
            radius = float(reach[best, wide_enough]) * space.unit
            yield space.hyperplane(normals[best], distances[best])._replace(radius=radius)
            if space.keep_free():
                drawn, batch = 0, 64
                break


def _draw(points: Floats, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    n, d = points.shape
    drawn = points[rng.integers(n, size=(size, d))]
    # One more equation fixes the normal's length. The nudge frees rows that span no hyperplane.
    system = drawn - drawn[:, :1] + rng.uniform(-1e-11, 1e-11, drawn.shape)
    system[:, 0] = rng.normal(size=(size, d))
    normals = np.linalg.solve(system, np.eye(d, 1)[None])[..., 0]
    normals /= np.copysign(np.linalg.norm(normals, axis=1), normals[:, -1])[:, None]
    return normals, np.einsum("ij,ij->i", normals, drawn[:, 0])
