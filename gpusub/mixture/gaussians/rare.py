"""More pieces, for rare groups. Their rows are among those that the others explain worst."""

import numpy as np

from gpusub.backends.portable.points import PIECE_NAT, Points
from gpusub.mixture.gaussians.halving import halved
from gpusub.mixture.gaussians.normals import Moments, moments_of, parameter_cost, separate
from gpusub.mixture.gaussians.space import Space

_WORST_SHARE = 0.01
_ROWS_A_PIECE = 25  # half of what the smallest cluster has in a sample
_MOST_PIECES = 400
_STEPS = 3


def with_rare_components(
    points: Points, space: Space, moments: Moments, background_rows: float
) -> Moments:
    """A new piece stays if it saves more than its price, against the old ones."""
    n_worst = int(_WORST_SHARE * points.n_rows)
    if (count := min(n_worst // _ROWS_A_PIECE, _MOST_PIECES)) < 2:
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
