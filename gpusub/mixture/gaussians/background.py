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
    scores = some.scores(normals)[:, order] / np.float32(PIECE_NAT) - uniform_score(space, 1)
    top = scores.max(axis=1, keepdims=True).clip(min=0)
    densities = np.exp((scores - top).clip(min=-60)).cumsum(axis=1)
    background_rows = n - moments.sizes[order].cumsum() + 1
    densities += np.exp(-top.clip(max=60)) * background_rows.astype(np.float32)
    prices = parameter_cost(moments.sizes[order], space).cumsum()
    gains = n * np.log(densities).mean(axis=0, dtype=np.float64) - prices
    last = int(gains.argmax())
    return moments.only(np.sort(order[: last + 1])), float(background_rows[last])
