"""What CASH proposes to the mixture: cells of the parameter space, placed on the data.

Bisection has to rule out all the empty space first, which in heavy noise takes millions of cells.
A flat through a few drawn rows lies in a cluster as soon as those rows do.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.distance import cdist

from gpusub.backends import Matrix
from gpusub.backends.portable.near_flats import MOST_AXES, N_BANDS
from gpusub.backends.types import Flat, Floats, Ints
from gpusub.base.progress import Progress
from gpusub.base.statistics import TINY
from gpusub.cash.paper.budget import Budget
from gpusub.cash.paper.descent import find_flats
from gpusub.cash.paper.settings import HoughSettings
from gpusub.mixture.flats.component import principal_axes
from gpusub.mixture.flats.contrast import stands_out
from gpusub.mixture.flats.settings import Candidate
from gpusub.mixture.flats.standing import FLATNESS
from gpusub.tables.sampling import at_most, draw_ranks, even_ranks

_HITS = 4.6  # expected draws inside the smallest flat sought; all miss one time in a hundred
_WILD = 50  # spreads from the middle
_WIDENING = 2.2
_RADII = 0.004 * _WIDENING ** np.arange(N_BANDS)  # in spreads of a column
_DRAWS = 24  # for each anchor
_FLAG_WORK = 6e8  # flags times rows times numbers in a flag: some tenths of a second
_LEAST_EVIDENCE = 7.0
_PAPER_CELLS = 10**6  # about a second
_REGRESSION_ROWS, _REGRESSION_STEPS, _REGRESSION_COLUMNS = 1024, 40, 50  # a third of a second
_TRIPLE_RADIUS = 0.05
_TRIPLE_ROWS = 40  # of the smallest group sought
_QUICK_SHARE, _THOROUGH_SHARE, LARGEST_SHARE = 0.25, 0.1, 0.6
_TRIPLE_WORK = 1.2e10  # planes times rows: a second or two


@dataclass(frozen=True)
class Proposals:
    """A ``Proposer``."""

    kernels: Matrix
    budget: Budget
    max_splits: int | None
    tolerance: float | None
    rounding: float

    def __call__(
        self, points: Floats, smallest: int, thorough: bool, rng: np.random.Generator
    ) -> Iterator[Iterator[Candidate]]:
        points = np.where(np.abs(points) < _WILD, points, np.nan)
        dims, rows = _mostly_complete(points)
        complete, d = points[np.ix_(rows, dims)], points.shape[1]

        def placed(candidates: Iterator[tuple[Flat, Ints]]) -> Iterator[Candidate]:
            return (Candidate(dims, flat, rows[own]) for flat, own in candidates)

        if len(rows) > 3:
            yield placed(self._of_most_rows(complete))
            if len(dims) > 1:
                yield placed(self._through_neighbours(complete, smallest, rng))
        if thorough and 3 < len(dims) <= min(len(rows) / 4, _REGRESSION_COLUMNS):
            yield (
                c._replace(dims=dims[c.dims], rows=rows[c.rows]) for c in _by_regression(complete)
            )
        for share in dict.fromkeys([triple_share(d, False), triple_share(d, thorough)]):
            if d > 3 and share < LARGEST_SHARE:
                yield self._in_triples(points, max(share, smallest / len(points)), rng)
        if self.max_splits and thorough and len(dims) > 1 and len(rows) >= smallest:
            yield placed(self._dense_flats(complete, smallest, rng))

    def _of_most_rows(self, points: Floats) -> Iterator[tuple[Flat, Ints]]:
        """The flat of all rows, or of their most concentrated half, if that is thin."""
        n, core = len(points), np.arange(len(points))
        for next_share in (0.75, 0.5, 0.5, 0):
            mean, spreads, axes = principal_axes(points[core])
            spreads = spreads.clip(min=self.rounding)
            # Few rows are flat in their last directions whatever their source.
            sure = spreads[: max(len(core) // 2, 2)]
            if len(gaps := sure[:-1] / sure[1:]) and gaps.max() >= FLATNESS:
                flat = Flat(mean, axes[: gaps.argmax() + 1])
                yield flat._replace(radius=float(flat.distances(points[core]).max())), core
            distances = (((points - mean) @ axes.T / spreads) ** 2).sum(axis=1)
            core = np.argsort(distances, kind="stable")[: max(int(next_share * n), 4)]

    def _through_neighbours(
        self, points: Floats, smallest: int, rng: np.random.Generator
    ) -> Iterator[tuple[Flat, Ints]]:
        """Lines, planes and so on through an anchor row and rows near it; the lowest first."""
        (n, d), q = points.shape, min(points.shape[1] - 1, MOST_AXES, len(points) // 3)
        anchors = draw_ranks(n, math.ceil(1.5 * _HITS * n / max(smallest, 15)), rng)
        draws = int(np.clip(_FLAG_WORK / (len(anchors) * n * d * (q + 1)), 1, _DRAWS))
        count = self.budget.take(len(anchors) * draws)
        if count == 0:
            return
        origins, axes, drawn = _flags(points, anchors, draws, q, rng)
        kernel = self.kernels.near_flats(points.T.astype(np.float32))
        radii = _RADII * max(1, math.sqrt(d / 8))
        single = [each.astype(np.float32) for each in (origins[:count], axes[:count], radii**2)]
        counts = kernel.flags(*single) - np.arange(2, q + 2)[:, None]
        # Most flags hold too few rows in their thin bands to be worth the arithmetic.
        flag, k, band = np.nonzero(
            (counts[..., :-2] >= max(smallest / 3, 4)) & (2.5 * counts[..., :-2] > counts[..., 2:])
        )
        inner = counts[flag, k, band]
        outer = counts[flag[:, None], k[:, None], (band[:, None] + [2, 4]).clip(max=N_BANDS - 1)]
        widening = _WIDENING ** (np.minimum(band[:, None] + [2, 4], N_BANDS - 1) - band[:, None])
        evidence = stands_out(inner[:, None], outer, widening, lenient=True).max(axis=1)
        best = np.flatnonzero(evidence > _LEAST_EVIDENCE + np.log(count) / 2)
        # A flat around a lower one holds it too, but with fewer rows for each of its numbers.
        best = best[np.argsort(-evidence[best] / (k[best] + 2), kind="stable")]
        for i in best[np.sort(np.unique(flag[best] // draws, return_index=True)[1])]:
            yield (
                Flat(origins[flag[i]], axes[flag[i], : k[i] + 1], radii[band[i]]),
                drawn[flag[i], : k[i] + 2],
            )

    def _in_triples(
        self, points: Floats, share: float, rng: np.random.Generator
    ) -> Iterator[Candidate]:
        """In every three columns, the plane through three drawn rows that most exceeds chance."""
        triples = np.array(list(combinations(range(points.shape[1]), 3)))
        rows = at_most(np.arange(len(points)), math.ceil(_TRIPLE_ROWS / share), rng)
        count = self.budget.take(len(triples) * math.ceil(_HITS / share**3)) // len(triples)
        if count == 0:
            return
        some, draws = points[rows], rng.integers(len(rows), size=(count, 3))
        kernel = self.kernels.near_flats(
            np.r_[some, rng.permuted(some, axis=0)].T.astype(np.float32)
        )
        worth, best = kernel.triples(triples, draws, _TRIPLE_RADIUS**2)
        for i in np.argsort(-worth, kind="stable")[
            : np.count_nonzero(worth > share * len(rows) / 3)
        ]:
            own = some[:, triples[i]]
            corners = own[draws[best[i]]]
            normal = np.cross(*(corners[1:] - corners[0]))
            flat = Flat(corners[0], null_space(normal[None]).T, _TRIPLE_RADIUS)
            if flat.dimension == 2 and len(near := rows[flat.distances(own) <= flat.radius]):
                yield Candidate(triples[i], flat, near)

    def _dense_flats(
        self, points: Floats, smallest: int, rng: np.random.Generator
    ) -> Iterator[tuple[Flat, Ints]]:
        """Run the paper's own search, for a user who has set its depth."""
        settings = HoughSettings(smallest, self.tolerance, self.max_splits, self.rounding)
        budget = Budget(self.budget.take(_PAPER_CELLS), Progress())
        for flat in find_flats(self.kernels, points, settings, budget, rng):
            yield flat, np.argsort(flat.distances(points), kind="stable")[:smallest]


def _by_regression(points: Floats) -> Iterator[Candidate]:
    """Regress each column on all others, with Cauchy weights whose scale shrinks step by step.

    An exact law draws the fit to its own rows, though they be a minority.
    """
    rows, d = even_ranks(len(points), _REGRESSION_ROWS), points.shape[1]
    X = np.c_[points[rows], np.ones(len(rows))]
    weights, each = np.ones((d, len(rows))), np.arange(d)
    for share in np.geomspace(1, _THOROUGH_SHARE, _REGRESSION_STEPS):
        inverses = np.linalg.inv(X.T * weights[:, None] @ X + TINY * np.eye(d + 1))
        equations = inverses[each, each] / inverses[each, each, each][:, None]
        squares = np.square(equations @ X.T)
        scales = np.quantile(squares, share, axis=1, keepdims=True) + TINY**2
        weights = 1 / (1 + squares / scales)
    for j in np.argsort(scales[:, 0])[: np.count_nonzero(scales < _RADII[0] ** 2)]:
        dims, own = (
            np.flatnonzero(np.abs(equations[j, :d]) > _RADII[0]),
            rows[squares[j] <= scales[j]],
        )
        if len(dims) > 1:
            basis = null_space(equations[j, dims][None]).T
            yield Candidate(dims, Flat(points[own][:, dims].mean(axis=0), basis, _RADII[0]), own)


def triple_share(n_columns: int, thorough: bool) -> float:
    """The least share of the unexplained rows in which a law of three columns is looked for."""
    work = _TRIPLE_WORK if thorough else _TRIPLE_WORK / 12
    affordable = (math.comb(n_columns, 3) * _HITS * _TRIPLE_ROWS / work) ** 0.25
    return max(affordable, _THOROUGH_SHARE if thorough else _QUICK_SHARE)


def _mostly_complete(points: Floats) -> tuple[Ints, Ints]:
    """The columns with fewest gaps in which half the rows are complete, and those rows."""
    missing = np.isnan(points)
    order = np.argsort(missing.sum(axis=0), kind="stable")
    complete = ~np.logical_or.accumulate(missing[:, order], axis=1)
    count = max(1, int(np.count_nonzero(2 * complete.sum(axis=0) >= len(points))))
    return np.sort(order[:count]), np.flatnonzero(complete[:, count - 1])


def _flags(
    points: Floats, anchors: Ints, draws: int, q: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Ints]:
    """For each anchor, the principal axes of its neighbours, and flags through drawn ones."""
    n, d = points.shape
    most = min(n, 128)
    distances = cdist(points[anchors], points, "sqeuclidean")
    near = np.argpartition(distances, most - 1, axis=1)[:, :most]
    near = np.take_along_axis(near, np.lexsort((near, np.take_along_axis(distances, near, 1))), 1)
    # Near rows are likelier to share the anchor's flat, and far ones give it a truer direction.
    reach = np.geomspace(min(2 * q + 4, most), most, draws).astype(int)[:, None]
    places = 1 + (rng.random((len(anchors), draws, q)) * (reach - 1)).astype(int)
    drawn = near[np.arange(len(anchors))[:, None, None], places]
    drawn = np.dstack([np.broadcast_to(anchors[:, None], drawn.shape[:2]), drawn])
    origins = points[drawn[..., 0]]
    axes = points[drawn[..., 1:]] - origins[:, :, None] + rng.uniform(-1e-9, 1e-9, (q, d))
    for k in range(q):  # Gram and Schmidt; the nudge above frees rows that span too little
        for _ in range(2):
            axes[:, :, k] -= np.einsum(
                "abk,abkj->abj",
                np.einsum("abkj,abj->abk", axes[:, :, :k], axes[:, :, k]),
                axes[:, :, :k],
            )
            axes[:, :, k] /= np.linalg.norm(axes[:, :, k], axis=2, keepdims=True) + 1e-300
    close = points[near[:, : max(2 * q + 4, 10)]]
    origins[:, 0] = close.mean(axis=1)
    axes[:, 0] = np.linalg.svd(close - origins[:, :1], full_matrices=False)[2][:, :q]
    return origins.reshape(-1, d), axes.reshape(-1, q, d), drawn.reshape(-1, q + 1)
