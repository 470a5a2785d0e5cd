"""The paper's set R_reduced (Figure 2, step 1)."""

from collections.abc import Callable

import numpy as np

from gpusub.backends.types import Box, Floats, Ints
from gpusub.statpc.paper.candidates import (
    DELTAS,
    candidate_subspace,
    recommendation,
    signalled,
    top_sizes,
    windows,
)
from gpusub.statpc.paper.domain import Domain
from gpusub.statpc.paper.explain import Candidate
from gpusub.statpc.paper.local import best_explainer, local_optimum
from gpusub.statpc.paper.significance import Levels
from gpusub.tables import Rows

_ANCHORS = 256  # ranked ahead in one kernel call


def reduced_candidates(
    domain: Domain, levels: Levels, rng: np.random.Generator, on_anchors: Callable[[int], object]
) -> list[Candidate]:
    """The best box around each anchor, until no row is left that could be one."""
    table = domain.table
    points = domain.points(Rows(table).fetch(np.arange(table.n_rows)))
    n, d = points.shape
    kernel = table.kernels.supports(points.astype(table.dtype))
    order, eligible = rng.permutation(n), np.ones(n, dtype=bool)
    rankings: dict[int, Ints] = {}
    found, recommended = [], None
    while eligible.any():
        waiting = order[eligible[order]]
        anchor = int(waiting[0]) if recommended is None else recommended
        if anchor not in rankings:
            batch = [anchor, *(a for a in waiting[: _ANCHORS - 1].tolist() if a not in rankings)]
            lower, upper = (
                each.reshape(-1, d).astype(table.dtype) for each in windows(points[batch])
            )
            pairs, _ = kernel.rank(lower, upper, top := max(top_sizes(d, levels.alpha_h)))
            rankings.update(zip(batch, pairs.reshape(len(batch), len(DELTAS), top, 2), strict=True))
        eligible[anchor] = False
        best, towards = _around(anchor, rankings.pop(anchor), points, domain, levels)
        if best is not None:
            found.append(best)
            eligible &= ~best.box.holds(points)
        recommended = None
        if towards is not None and eligible.any():
            distances = np.abs(points[:, towards.dims] - towards.lower).sum(axis=1)
            recommended = int(
                np.flatnonzero(eligible)[np.nan_to_num(distances[eligible], nan=d).argmin()]
            )
        on_anchors(1)
    return found


def _around(
    anchor: int, rankings: Ints, points: Floats, domain: Domain, levels: Levels
) -> tuple[Candidate | None, Box | None]:
    """An anchor's best cluster, and the point near which the next anchor should lie."""
    d = points.shape[1]
    subspaces, towards = {}, None
    for ranking, lower, upper in zip(
        rankings, *(w[0] for w in windows(points[[anchor]])), strict=True
    ):
        columns, window = signalled(ranking, d, levels.alpha_h), Box(np.arange(d), lower, upper)
        if (
            candidate := candidate_subspace(points, window, columns, domain, levels.alpha_k)
        ) is None:
            continue
        dims, support = candidate
        if (centre := recommendation(support, dims, points[anchor])) is None:
            subspaces[dims.tobytes()] = dims
        else:
            towards = Box(dims, centre, centre)
    optima = (local_optimum(points, anchor, dims, domain, levels) for dims in subspaces.values())
    return best_explainer(
        [each for each in optima if each is not None], len(points), domain
    ), towards
