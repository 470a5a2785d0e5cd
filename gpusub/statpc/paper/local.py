"""Locally optimal boxes around an anchor (sections 4.1.2 and 4.1.3, Figure 5)."""

import numpy as np

from gpusub.backends.types import Box, Floats, Ints
from gpusub.statpc.paper.domain import Domain
from gpusub.statpc.paper.explain import Candidate, overlap_shares
from gpusub.statpc.paper.significance import Levels, log_p_of, relevant

_LARGEST_SHARE = 0.3


def local_optimum(
    points: Floats, anchor: int, dims: Ints, domain: Domain, levels: Levels
) -> Candidate | None:
    """The cluster, among the boxes that grow from an anchor, that explains the others best."""
    own = points[:, dims]
    own = own[~np.isnan(own).any(axis=1)]
    lower = upper = points[anchor, dims]
    gaps = (own - lower) ** 2
    sure: list[Candidate] = []
    # Under "fdr" a weaker box may pass in the end, if enough other anchors find one.
    doubtful: list[Candidate] = []
    strict, lenient = (levels.log_level(points.shape[1], len(dims), k) for k in (1, len(points)))
    while True:
        distances = gaps.sum(axis=1)  # MINDIST
        held = distances == 0
        box, support = Box(dims, lower, upper), int(np.count_nonzero(held))
        if (log_p := log_p_of(box, support, len(points), domain)) <= lenient:
            members = np.zeros((support, points.shape[1]))
            members[:, dims] = own[held]
            if relevant(members, dims, domain, levels.alpha_k).all():
                (sure if log_p <= strict else doubtful).append(Candidate(box, support))
        if support >= min(_LARGEST_SHARE * len(points), len(own)):
            return best_explainer(sure or doubtful, len(points), domain)
        nearest = own[np.where(held, np.inf, distances).argmin()]
        moved = np.flatnonzero((nearest < lower) | (nearest > upper))
        lower, upper = np.minimum(lower, nearest), np.maximum(upper, nearest)
        gaps[:, moved] = (own[:, moved] - own[:, moved].clip(lower[moved], upper[moved])) ** 2


def best_explainer(clusters: list[Candidate], n_rows: int, domain: Domain) -> Candidate | None:
    """The cluster with the greatest total QualityExplain (equation 14)."""
    if not clusters:
        return None
    shares = overlap_shares([c.box for c in clusters], domain)
    supports, volumes = np.array([c.support for c in clusters]), shares[:-1, -1]
    own = (supports - n_rows * volumes) / (1 - volumes)  # equation 10, for one cluster
    expected = shares[:-1, :-1] * own + volumes[:, None] * (n_rows - own)
    quality = np.minimum(expected, supports[:, None]) / np.maximum(expected, supports[:, None])
    return clusters[int(quality.sum(axis=0).argmax())]
