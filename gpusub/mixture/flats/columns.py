"""Which columns a flat's equations use."""

import numpy as np
from scipy.linalg import null_space

from gpusub.backends.types import Bools, Flat, Floats
from gpusub.mixture.flats.component import principal_axes
from gpusub.mixture.flats.standing import FLATNESS


def lower_flat(members: Floats, n_equations: int, thickness: float) -> Flat | None:
    """The flat of some rows in all columns, if it has more equations that hold about as well."""
    members = members[~np.isnan(members).any(axis=1)]
    n, d = members.shape
    if n < max(2 * d, 10):
        return None
    core = members
    for _ in range(2):  # without the few rows that a flat of too high a dimension takes in
        mean, spreads, axes = principal_axes(core)
        far = (((members - mean) @ axes.T / spreads.clip(min=thickness)) ** 2).sum(axis=1)
        core = members[np.argsort(far, kind="stable")[: int(0.85 * n)]]
    mean, spreads, axes = principal_axes(core)
    k = int(np.count_nonzero(spreads > 3 * thickness))
    if not 0 < k < d - n_equations or spreads[k - 1] < FLATNESS * spreads[k]:
        return None
    flat = Flat(mean, axes[:k])
    return flat._replace(radius=float(flat.distances(core).max()))


def useful_columns(
    flat: Flat, points: Floats, rounding: float, *, single_columns: bool
) -> tuple[Bools, int]:
    """The columns that are worth keeping, and the number of equations among them."""
    held, (d, k) = flat.distances(points) <= flat.radius, flat.basis.T.shape
    members, everything = points[held], np.ones(d, dtype=bool)
    if len(members) <= 2 * k or k == 0:
        return everything, d - k
    mean, spreads, axes = principal_axes(members)
    offsets = members - mean
    misses = (offsets - offsets @ axes[:k].T @ axes[:k]).std(axis=0)
    # Each of these has an equation to itself: one that it misses by too much of its spread,
    # or a value that other rows have too.
    idle = misses > 0.75 / FLATNESS
    if not single_columns:
        idle |= (np.ptp(members, axis=0) == 0) & (points[~held] == members[0]).any(axis=0)
    if idle.sum() >= d - k:
        return everything, d - k
    # These have no part in the equations, to within some standard errors.
    count, thickness = (
        d - k - int(idle.sum()),
        max(np.linalg.norm(misses) / np.sqrt(d - k), rounding),
    )
    errors = np.linalg.norm(axes[:k] / spreads[:k, None].clip(min=thickness), axis=0)
    errors *= (3 + np.sqrt(count)) * thickness / np.sqrt(len(members))
    kept = ~idle & (
        np.linalg.norm(null_space(axes[:k]), axis=1) > errors.clip(1e-9, 0.1 / np.sqrt(d))
    )
    return (kept, count) if kept.sum() >= count else (everything, d - k)
