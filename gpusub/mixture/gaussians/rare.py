"""Extra Gaussian components for rare groups, started among the rows of lowest likelihood."""

import numpy as np

from gpusub.backends.portable.points import PIECE_NAT, Points
from gpusub.mixture.gaussians.halving import halved
from gpusub.mixture.gaussians.normals import Moments, moments_of, parameter_cost, separate
from gpusub.mixture.gaussians.space import Space

_WORST_SHARE = 0.01
_ROWS_A_COMPONENT = 25  # half of what the smallest cluster has in a sample
_MOST_COMPONENTS = 400
_STEPS = 3


def with_rare_components(
    points: Points, space: Space, moments: Moments, background_rows: float
) -> Moments:
    """Add Gaussians for the worst-explained rows, keeping those that repay their parameter cost."""
    n_worst = int(_WORST_SHARE * points.n_rows)
    if (count := min(n_worst // _ROWS_A_COMPONENT, _MOST_COMPONENTS)) < 2:
        return moments
    before = points.assign(normals := separate(moments, space, background_rows))[1]
    rows = np.argsort(before, kind="stable")[:n_worst]
    worst, before = points.part(rows), before[rows].clip(min=normals.floor)
    rare = halved(worst, space, count)
    for _ in range(_STEPS):
        normals = separate(rare, space, background_rows, moments.within)
        labels, scores = worst.assign(normals)
        gains = (scores - before).clip(min=0) / PIECE_NAT
        savings = np.bincount(labels + 1, gains, len(rare.sizes) + 1)[1:]
        if not gains[labels >= 0].any():
            return moments
        last, rare = rare, moments_of(worst.part(np.flatnonzero(gains)), space, normals)
    kept = last.only(savings > parameter_cost(last.sizes, space))
    return Moments(*map(np.concatenate, zip(moments, kept, strict=True)))
