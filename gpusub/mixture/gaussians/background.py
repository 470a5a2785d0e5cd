"""Which pieces only tile a uniform background."""

import numpy as np

from gpusub.backends.portable.points import PIECE_NAT, Normals, Points
from gpusub.mixture.gaussians.normals import Moments, parameter_cost, uniform_score
from gpusub.mixture.gaussians.space import Space
from gpusub.tables.sampling import even_ranks

_ROWS = 4096  # show a background of 1% forty times


def without_background(
    points: Points, space: Space, moments: Moments, normals: Normals
) -> tuple[Moments, float]:
    """The other pieces, and the background's rows.

    The sparsest pieces hand their rows to it, as many as give the shortest description.
    """
    n, some = points.n_rows, points.part(even_ranks(points.n_rows, _ROWS))
    order = np.argsort(-normals.offsets, kind="stable")
    scores = some.scores(normals)[:, order] / PIECE_NAT - uniform_score(space, 1)
    background_rows = n - moments.sizes[order].cumsum() + 1
    densities = np.exp(scores).cumsum(axis=1) + background_rows
    prices = parameter_cost(moments.sizes[order], space).cumsum()
    gains = n * np.log(densities).mean(axis=0) - prices
    last = int(gains.argmax())
    return moments.only(np.sort(order[: last + 1])), float(background_rows[last])
