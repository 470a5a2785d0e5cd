"""Construction of the paper's set of candidates, R_reduced (Figure 2, step 1)."""

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Box, Floats, Ints
from gpusub.base.progress import Progress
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

_ANCHORS = 256  # ranked ahead in one kernel call


def reduced_candidates(
    kernels: Matrix, points: Floats, order: Ints, domain: Domain, levels: Levels, progress: Progress
) -> list[Candidate]:
    """Return the best box around each anchor of ``order`` that is in no box yet."""
    (n, d), kernel = points.shape, kernels.supports(points.astype(kernels.dtype))
    eligible = np.isin(np.arange(n), order)
    progress.begin("search", len(order))
    rankings: dict[int, Ints] = {}
    found, recommended = [], None
    while eligible.any():
        waiting = order[eligible[order]]
        anchor = int(waiting[0]) if recommended is None else recommended
        if anchor not in rankings:
            batch = [anchor, *(a for a in waiting[: _ANCHORS - 1].tolist() if a not in rankings)]
            lower, upper = (
                each.reshape(-1, d).astype(kernels.dtype) for each in windows(points[batch])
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
        progress.update(len(waiting) - int(eligible.sum()))
    return found


def _around(
    anchor: int, rankings: Ints, points: Floats, domain: Domain, levels: Levels
) -> tuple[Candidate | None, Box | None]:
    """Return an anchor's best cluster, and the point near which the next anchor should lie."""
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
