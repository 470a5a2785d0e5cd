"""Locally optimal boxes around an anchor (sections 4.1.2 and 4.1.3, Figure 5)."""

import numpy as np

from gpusub.backends.types import Box, Floats, Ints
from gpusub.statpc.paper.domain import Domain
from gpusub.statpc.paper.explain import Candidate, overlap_shares
from gpusub.statpc.paper.significance import Levels, log_p_of, relevant

_LARGEST_SHARE = 0.3
# A box takes one row at a time, as in the paper, until it has so many; then this share more.
_STEADY_ROWS, _GROWTH = 300, 0.05


def local_optimum(
    points: Floats, anchor: int, dims: Ints, domain: Domain, levels: Levels
) -> Candidate | None:
    """Grow boxes from an anchor, and return the significant one that best explains the others."""
    own = np.ascontiguousarray(points[:, dims][~np.isnan(points[:, dims]).any(axis=1)].T)
    lower = upper = points[anchor, dims]
    largest = max(_LARGEST_SHARE, 2 * levels.min_share)
    sure: list[Candidate] = []
    # Under "fdr" a weaker box may pass in the end, if enough other anchors find one.
    doubtful: list[Candidate] = []
    strict, lenient = (levels.log_level(points.shape[1], len(dims), k) for k in (1, len(points)))
    while True:
        gaps = own - np.minimum(np.maximum(own, lower[:, None]), upper[:, None])
        distances = np.einsum("ij,ij->j", gaps, gaps)  # MINDIST
        held = distances == 0
        box, support = Box(dims, lower, upper), int(np.count_nonzero(held))
        log_p = log_p_of(box, support, len(points), domain)
        is_full = log_p <= lenient and support >= levels.min_share * len(points)
        if is_full and relevant(own.compress(held, axis=1).T, dims, domain, levels.alpha_k).all():
            (sure if log_p <= strict else doubtful).append(Candidate(box, support))
        if support >= min(largest * len(points), len(held)):
            return best_explainer(sure or doubtful, len(points), domain)
        size = min(support + 1 + int(_GROWTH * max(support - _STEADY_ROWS, 0)), len(held))
        near = np.flatnonzero(~held & (distances <= np.partition(distances, size - 1)[size - 1]))
        new = own[:, near[np.argsort(distances[near], kind="stable")[: size - support]]]
        lower, upper = np.minimum(lower, new.min(axis=1)), np.maximum(upper, new.max(axis=1))


def best_explainer(clusters: list[Candidate], n_rows: int, domain: Domain) -> Candidate | None:
    """Return the cluster with the greatest total QualityExplain (equation 14), if any."""
    if not clusters:
        return None
    shares = overlap_shares([c.box for c in clusters], domain)
    supports, volumes = np.array([c.support for c in clusters]), shares[:-1, -1]
    own = (supports - n_rows * volumes) / (1 - volumes)  # equation 10, for one cluster
    expected = shares[:-1, :-1] * own + volumes[:, None] * (n_rows - own)
    quality = np.minimum(expected, supports[:, None]) / np.maximum(expected, supports[:, None])
    return clusters[int(quality.sum(axis=0).argmax())]
