"""Candidate subspaces around an anchor (section 4.1.1, Figure 4)."""

import math
from bisect import bisect_right
from functools import cache

import numpy as np
from scipy.stats import hypergeom

from gpusub.backends.types import Box, Floats, Ints
from gpusub.statpc.paper.domain import Domain
from gpusub.statpc.paper.significance import relevant
from gpusub.tables.sampling import even_ranks

DELTAS = np.array([0.05, 0.1, 0.15])
_THETAS = (2, 3, 4)
_TESTED_ROWS = 512  # More would make a column relevant for a few rows of another cluster.


def windows(anchors: Floats) -> tuple[Floats, Floats]:
    """Return intervals of width 2 delta around each anchor, as anchors by deltas by columns.

    They are shifted to lie within [0, 1].
    """
    width = 2 * DELTAS[:, None]
    lower = np.clip(anchors[:, None, :] - width / 2, 0, 1 - width)
    return lower, lower + width


@cache
def top_sizes(d: int, alpha_h: float) -> tuple[int, ...]:
    """Return the largest M at which a column is unlikely to be in over 2, 3 and 4 of M pairs."""
    pairs = d * (d - 1) // 2
    return tuple(
        bisect_right(
            range(1, pairs + 1), alpha_h, key=lambda m: hypergeom.sf(theta, pairs, d - 1, m)
        )
        for theta in _THETAS
    )


def signalled(ranking: Ints, d: int, alpha_h: float) -> Ints:
    """Return the signalled columns: those overrepresented among the top pairs (definition 5).

    With too few columns for the first of the three tests ever to fire, the top pair stands in.
    """
    sizes = top_sizes(d, alpha_h)
    votes = sum(
        np.bincount(ranking[:m].ravel(), minlength=d) > theta
        for m, theta in zip(sizes, _THETAS, strict=True)
    )
    if np.any(votes):
        return np.flatnonzero(votes == np.max(votes))
    if min(sizes[0], d - 1) > _THETAS[0]:
        return np.empty(0, dtype=np.int64)
    return ranking[0] if d > 1 else np.arange(1)


def candidate_subspace(
    points: Floats, window: Box, dims: Ints, domain: Domain, alpha_k: float
) -> tuple[Ints, Floats] | None:
    """Refine signalled columns into a subspace, and return it with its support, or None."""
    while len(dims):
        rows = _in_window(points, window, dims)
        support = points[rows[even_ranks(len(rows), _TESTED_ROWS)]]
        grown = np.flatnonzero(relevant(support, window.dims, domain, alpha_k))
        if not np.isin(dims, grown).all():
            break
        if len(grown) == len(dims):
            return dims, support
        dims, shown = grown, support
        # A window on every column of a cluster can hold too few rows to confirm them.
        if len(_in_window(points, window, dims)) < 5:
            return dims, shown
    return None


def _in_window(points: Floats, window: Box, dims: Ints) -> Ints:
    rows = np.arange(len(points))
    for j in dims:
        own = points[:, j][rows]
        rows = rows[(own >= window.lower[j]) & (own <= window.upper[j])]
    return rows


def recommendation(support: Floats, dims: Ints, anchor: Floats) -> Floats | None:
    """Return the point near which to take the next anchor, or None if this one is well placed.

    An anchor is well placed if it lies in a dense region of each column. Otherwise the point is the
    middle of those regions.
    """
    n_bins = math.ceil(1 + math.log2(len(support)))  # Sturges' rule
    centre, commits = [], True
    for j in dims:
        own = support[:, j][~np.isnan(support[:, j])]
        counts = np.bincount((own * n_bins).astype(int).clip(0, n_bins - 1), minlength=n_bins)
        is_dense = np.concatenate([[False], counts * n_bins > len(own), [False]])
        ends = np.flatnonzero(is_dense[1:] != is_dense[:-1]).reshape(-1, 2)
        around = (ends[:, 0] <= anchor[j] * n_bins) & (anchor[j] * n_bins <= ends[:, 1])
        commits &= bool(around.any())
        regions = ends[around] if around.any() else ends
        fullest = max(regions, key=lambda r: counts[r[0] : r[1]].sum(), default=(0, n_bins))
        centre.append(sum(fullest) / 2 / n_bins)
    return None if commits else np.array(centre)
