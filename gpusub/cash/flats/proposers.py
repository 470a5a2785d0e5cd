"""Four proposers of the starting rows of a flat. A wrong proposal costs only time."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.spatial import KDTree
from scipy.special import entr

from gpusub.backends import Matrix
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.base.progress import Progress
from gpusub.base.statistics import TINY
from gpusub.cash.arguments import FEWEST_ROWS
from gpusub.cash.flats.sample import Sample
from gpusub.cash.paper.budget import Budget
from gpusub.cash.paper.descent import find_flats
from gpusub.cash.paper.settings import HoughSettings

# Of a row's neighbours, so many start a flat: the nearest to the best of some drawn ones.
_NEIGHBOURS, _STARTING_ROWS, _DRAWS = 96, 14, 16
_FEW = 4  # axes of a drawn flat; hyperplanes from the cells; times fewer rows at the next scale
_ANCHOR_ROWS = 60  # for each anchor: a flat of the default min_size has about one
_MOST_ROWS = 1024  # that a regression uses; the cell search takes twice as many
_PREDICTORS = 2, 6, 30  # Few of them converge from further off; many find the longer laws.
_ANNEALING = np.geomspace(0.6, 0.1, 18)  # the quantile of the residuals that is each step's scale
_REGRESSION_WORK = 200_000  # regressions times rows times terms, if the columns ask for no more
_MOST_RARITY = 3  # nats, either way, by which a target's value may weigh a row
_EXACT = 1e-6  # what the normal equations leave of a residual, in standard units
# The cells grow exponentially with the columns, so the share of the rows sought doubles with each.
CELL_COLUMNS, _CELL_PARTS, _CELLS_A_ROW = 6, 384, 30
_SPECTRAL_ROWS = 300  # whose affinities take a few milliseconds


class Candidate(NamedTuple):
    """A proposal for a flat: its starting rows, and the columns that it may use."""

    evidence: float  # about the nats that it would save; only for ranking
    rows: Ints
    columns: Bools | bool = True
    is_exact: bool = False


def _dithered(sample: Sample, rows: Ints, free: Ints, rng: np.random.Generator) -> Floats:
    """Return some rows jittered within their rounding, so that a lattice shows no flat."""
    points = sample.values[np.ix_(free, rows)].T
    return points + sample.step[free] * rng.random(points.shape)


def from_neighbourhoods(
    sample: Sample, rows: Ints, free: Ints, rng: np.random.Generator
) -> Iterator[Candidate]:
    """Propose flats through a row and random neighbours of it, at several scales."""
    points, d = _dithered(sample, rows, free, rng), len(free)
    while len(rows) >= 2 * _STARTING_ROWS:
        own, k = points[: len(rows)], min(len(rows), _NEIGHBOURS)
        anchors = own[: max(len(rows) // _ANCHOR_ROWS, FEWEST_ROWS)]
        for near in KDTree(own).query(anchors, k)[1]:
            offsets = own[near] - own[near[0]]
            drawn = offsets[rng.integers(k, size=(_DRAWS, min(d - 1, _FEW)))]
            along = np.square(np.linalg.qr(drawn.mT)[0].mT @ offsets.T).cumsum(axis=1)
            sines = (1 - along / (np.square(offsets).sum(axis=1) + TINY**2)).reshape(-1, k)
            limits = np.partition(sines, _STARTING_ROWS)[:, _STARTING_ROWS].clip(min=TINY)
            # By chance, a neighbour has so small a sine with about this log probability.
            chance = np.log(limits) * np.tile(d - 1 - np.arange(along.shape[1]), _DRAWS) / 2
            j = chance.argmin()
            yield Candidate(-_STARTING_ROWS * chance[j], rows[near[sines[j] <= limits[j]]])
        rows = rows[: len(rows) // _FEW]


def from_regressions(
    sample: Sample, rows: Ints, free: Ints, rng: np.random.Generator
) -> Iterator[Candidate]:
    """Propose flats by robust regression of each column on those most correlated with it.

    The weights grow more robust with each step, so a law draws the fit to its own rows even if they
    are a minority. The candidate is the slab around the regression that saves most.
    """
    rows, d = rows[:_MOST_ROWS], len(free)
    cells = np.ix_(free, rows)
    own, known, cost = sample.values[cells], sample.known[cells], sample.cost[cells]
    rarity = sample.rarity[cells].clip(-_MOST_RARITY, _MOST_RARITY)
    ranks = np.tanh(own) - np.tanh(own).mean(axis=1, keepdims=True)
    ranks /= np.linalg.norm(ranks, axis=1, keepdims=True) + TINY
    links, sizes = np.abs(ranks @ ranks.T) - 3 * np.eye(d), np.arange(1, len(rows) + 1)
    for count in {min(each, d - 1, len(rows) // _FEW) for each in _PREDICTORS}:
        most = min(_REGRESSION_WORK // len(rows) // (count + 1), 2 * d**3)
        targets = np.arange(max(most, d)) % d
        # After a first turn for each column, chance varies the predictors and the rows' weights.
        is_later = (np.arange(len(targets)) >= d)[:, None]
        shaken = (links[targets] + is_later) * rng.random((len(targets), d)) ** is_later
        chosen = np.c_[np.argsort(-shaken)[:, :count], targets]
        terms = np.concatenate([np.ones_like(own[targets, None]), own[chosen]], axis=1)
        valid = known[chosen].all(axis=1) * sample.influence[rows]
        # A rare value of the target says more, and the crowd of usual ones must not hold the fit.
        prior = valid * np.exp(rarity[targets] * ~is_later)
        start = prior * rng.random(valid.shape) ** (is_later * len(rows) / count)
        equations, squares = _anneal(terms, prior, start)
        order = np.argsort(squares)
        widths = 2 * np.sqrt(np.take_along_axis(squares, order, 1)) + _EXACT
        shares = (sizes / np.count_nonzero(valid, axis=1)[:, None].clip(1)).clip(max=1)
        saved = cost[targets[:, None], order].cumsum(axis=1) - len(rows) * (
            entr(shares) + entr(1 - shares)
        )
        spare = (sizes - 2 * count - 2).clip(min=TINY)
        for i, j in enumerate((saved * spare / sizes - spare * np.log(widths)).argmax(axis=1)):
            width = max(widths[i, j], sample.step[free[targets[i]]])
            terms_used = free[chosen[i, np.abs(equations[i, 1:]) > _EXACT]]
            yield Candidate(
                saved[i, j] - j * math.log(width),
                rows[order[i, : j + 1]],
                np.bincount(terms_used, minlength=len(sample.unit)) > 0,
                widths[i, j] ** 2 < _EXACT and j >= sample.min_size,
            )


def _anneal(terms: Floats, prior: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Regress the last term on the others, by iteratively reweighted least squares.

    Return each equation and its squared residuals. The first axis is the regression's.
    """
    ridge = TINY * np.eye(terms.shape[1])
    counts, absent = np.count_nonzero(prior, axis=1), np.where(prior, 0, 1 / TINY)
    for share in _ANNEALING:
        inverse = np.linalg.inv(terms * weights[:, None] @ terms.mT + ridge)[:, -1:]
        equations = inverse / inverse[..., -1:]
        squares = np.square(equations @ terms)[:, 0] + absent
        scale = np.sort(squares)[np.arange(len(terms)), (share * counts).astype(int), None]
        weights = prior / np.square(1 + squares / (scale + _EXACT**2))
    return equations[:, 0], squares


def from_cells(
    kernels: Matrix,
    budget: Budget,
    max_splits: int | None,
    sample: Sample,
    rows: Ints,
    free: Ints,
    rng: np.random.Generator,
) -> Iterator[Candidate]:
    """Propose flats by a short run of the paper's search, which copes with heavy noise."""
    if not (len(free) == len(sample.unit) <= CELL_COLUMNS or max_splits):
        return
    rows = rows[: 2 * _MOST_ROWS]
    points = _dithered(sample, rows, free, rng)
    least = max((len(rows) << max(len(free), 3)) // _CELL_PARTS, _FEW * FEWEST_ROWS)
    settings = HoughSettings(least, None, max_splits, _EXACT)
    if len(rows) > 2 * least and (cells := budget.take(_CELLS_A_ROW * len(rows))):
        found = find_flats(kernels, points, settings, Budget(cells, Progress()), rng)
        for flat in islice(found, _FEW):
            chosen = rows[flat.distances(points) <= flat.radius]
            yield Candidate(len(chosen), chosen)


def spectral_halves(sample: Sample, rows: Ints, turn: int) -> list[Ints]:
    """Split some rows in two by spectral clustering of their leading singular vectors.

    Rows of different flats are nearly orthogonal there (Ji, Salzmann and Li 2015). Each ``turn``
    takes one more singular vector, and every other turn cuts at the middle and not at 0.
    """
    rows = rows[sample.complete[rows]]
    if len(rows) <= 2:
        return [rows, rows]
    own = sample.values[:, rows := rows[:_SPECTRAL_ROWS]].T
    left, n = np.linalg.svd(own - own.mean(axis=0), full_matrices=False)[0], len(rows)
    shape = np.c_[np.full(n, 1 / math.sqrt(n)), left[:, : turn + 3]]
    shape /= np.linalg.norm(shape, axis=1, keepdims=True)
    affinity = np.square(np.square(shape @ shape.T))
    scale = 1 / np.sqrt(affinity.sum(axis=1))
    place = eigh(affinity * scale * scale[:, None], subset_by_index=[n - 2, n - 1])[1][:, 0] * scale
    side = place > turn % 2 * (place.min() + place.max()) / 2
    return [rows[side], rows[~side]]
