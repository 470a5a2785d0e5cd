"""The Explain relation (section 3.5), and the greedy choice that uses it (section 4.2)."""

from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from gpusub.backends.types import Bools, Box, Floats, Ints
from gpusub.statpc.paper.domain import Domain


class Candidate(NamedTuple):
    """A scaled box and its actual support."""

    box: Box
    support: int


def overlap_shares(boxes: list[Box], domain: Domain) -> Floats:
    """Return, at [h, p], the share of component p's rows that fall in box h (equations 8, 9).

    The last row and column are the background, which fills the whole space.
    """
    whole = Box(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))
    start, end = np.array([domain.cells(box) for box in [*boxes, whole]]).transpose(1, 2, 0)
    shares = np.ones((len(boxes) + 1, len(boxes) + 1))
    for j in np.unique(np.concatenate([box.dims for box in boxes])):
        common = np.minimum.outer(end[j], end[j]) - np.maximum.outer(start[j], start[j])
        shares *= common.clip(min=0) / (end[j] - start[j])
    return shares


def component_sizes(chosen: list[int], shares: Floats, supports: Ints) -> Floats | None:
    """Solve equation 10 for the rows that each chosen box and the background generate.

    Returns None if it has no solution in which every box has rows.
    """
    parts = [*chosen, -1]
    try:
        sizes = np.linalg.solve(shares[np.ix_(parts, parts)], supports[parts])
    except np.linalg.LinAlgError:
        return None
    # With no noise, the background's estimate falls on either side of 0.
    return sizes.clip(min=0) if (sizes[:-1] > 0).all() else None


def explained(chosen: list[int], shares: Floats, supports: Ints, alpha_0: float) -> Bools | None:
    """Return whether the chosen boxes explain each box (definition 4), or None if inconsistent.

    ``supports`` ends with the number of rows.
    """
    if (sizes := component_sizes(chosen, shares, supports)) is None:
        return None
    trials, chances = sizes.round(), shares[:-1, [*chosen, -1]].clip(0, 1)
    # Most boxes do not meet, and their critical values are 0.
    meet = chances * trials > alpha_0
    least, most = np.zeros((2, *chances.shape))
    arguments = np.broadcast_to(trials, chances.shape)[meet], chances[meet]
    least[meet], most[meet] = binom.ppf(alpha_0, *arguments), binom.isf(alpha_0, *arguments)
    fits = (least.sum(axis=1) <= supports[:-1]) & (supports[:-1] <= most.sum(axis=1))
    fits[chosen] = True  # property 1
    return np.asarray(fits)


def greedy_choice(
    candidates: list[Candidate],
    n_rows: int,
    domain: Domain,
    alpha_0: float,
) -> list[int]:
    """Greedily choose a few candidates that explain all (Figure 6). Ties go to the earliest."""
    if not candidates:
        return []
    shares = overlap_shares([c.box for c in candidates], domain)
    supports = np.array([*(c.support for c in candidates), n_rows])
    chosen: list[int] = []
    unexplained = list(range(len(candidates)))
    while unexplained:
        tried = {h: explained([*chosen, h], shares, supports, alpha_0) for h in unexplained}
        # Footnote 2: a box that leaves equation 10 without a solution is redundant.
        usable = {h: fits for h, fits in tried.items() if fits is not None}
        if not usable:
            break
        chosen.append(max(usable, key=lambda h: usable[h].sum()))
        unexplained = np.flatnonzero(~usable[chosen[-1]]).tolist()
    return chosen
