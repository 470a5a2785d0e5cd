"""Whether sparser space sets a component apart, or it only divides a continuous cloud."""

import math

import numpy as np

from gpusub.backends.types import Floats, Ints
from gpusub.mixture.columns.bins import N_BINS, is_uniform
from gpusub.mixture.columns.components import NAT, Component
from gpusub.mixture.columns.sample import Sample
from gpusub.tables.sampling import even_ranks

_CONTRAST = 3  # A cut through one bell leaves over half the peak's density at the cut.
SHELL = 4  # nats by which a row may fall short of a member, and still be near
_SHUFFLED = 2048
_MEMBERS = 256
_FEWEST_BEYOND = 4


class Separation:
    """Looks along the direction in which the nearest other rows lie."""

    def __init__(self, sample: Sample, rng: np.random.Generator) -> None:
        self.sample, self.rng = sample, rng
        below = np.pad(sample.marginal[:, :N_BINS], [(0, 0), (1, 0)]).cumsum(axis=1)
        blend = sample.bins.borders.clip(-0.25, 1.25) + below / below[:, -1:].clip(min=1)
        self.borders = np.pad(blend, [(0, 0), (0, 2)], constant_values=np.nan)

    def is_distinct(self, dims: Ints, members: Ints, scores: Ints | Floats) -> bool:
        """Whether rows thin out on both sides. The higher a row's score, the nearer it is."""
        near = _nearest_others(scores, members)
        rate = min(1, _MEMBERS / len(members))
        inside, others = (
            self._places(rows[even_ranks(len(rows), round(rate * len(rows)))], dims)
            for rows in (members, near)
        )
        centre = np.nansum(inside, axis=0) / np.count_nonzero(inside == inside, axis=0).clip(min=1)
        inside, others = np.nan_to_num(inside - centre), np.nan_to_num(others - centre)
        spread = np.sqrt((inside**2).mean(axis=0)) + 1e-9
        inside, others = inside / spread, others / spread
        nearest = others[np.argsort((others**2).sum(axis=1), kind="stable")[: len(inside) // 2]]
        both = np.vstack([inside, nearest])
        # A far row must not choose the direction alone.
        both /= np.sqrt(np.maximum((both**2).sum(axis=1, keepdims=True) / (4 * len(dims)), 1))
        direction = both[len(inside) :].mean(axis=0) + 1e-6 if len(nearest) else np.ones(len(dims))
        for _ in range(8):
            direction = both.T @ (both @ direction)
            direction /= np.linalg.norm(direction) + 1e-300
        along, across = [rows @ direction for rows in (inside, others)], []
        for rows, t in zip((inside, others), along, strict=True):
            across.append((rows**2).sum(axis=1) - t**2)
        radius = np.sort(across[0])[int(0.9 * len(inside))]
        inner, outer = (np.sort(t[a <= radius]) for t, a in zip(along, across, strict=True))
        return not (goes_on(inner, outer) or goes_on(-inner[::-1], -outer[::-1]))

    def lies_in_noise(self, component: Component, scores: Ints) -> bool:
        """Whether the other rows are mostly uniform in its columns, and no nearer than if shuffled.

        Then it is set apart however faint it is: there is nothing that it could be a slice of.
        """
        others = np.flatnonzero(scores <= 0)
        rest = self.sample.part(others[even_ranks(len(others), _SHUFFLED)])
        uniform_density = self.sample.bins.uniform_density[component.dims]
        if is_uniform(rest.marginal[component.dims, :N_BINS], uniform_density).mean() < 0.5:
            return False
        lookups = rest.look_up(component.tables, component.dims)
        shuffled = self.rng.permuted(
            np.tile(lookups, (_SHUFFLED // max(rest.n_rows, 1), 1)), axis=0
        )
        expected = (
            np.count_nonzero(shuffled.sum(axis=1) + component.offset > -SHELL)
            * len(others)
            / max(len(shuffled), 1)
        )
        return bool(
            np.count_nonzero(scores[others] > -SHELL * NAT) <= expected + 2 * math.sqrt(expected)
        )

    def _places(self, rows: Ints, dims: Ints) -> Floats:
        """Rows spread evenly over their cells, so that no gap parts neighbouring whole numbers."""
        codes = self.sample.codes[np.ix_(rows, dims)].astype(np.int64)
        start, end = self.borders[dims, codes], self.borders[dims, codes + 1]
        return np.asarray(start + (end - start) * self.rng.random(codes.shape))


def _nearest_others(scores: Ints | Floats, members: Ints) -> Ints:
    """The best-scoring rows that are not members, twice as many as those."""
    count = min(2 * len(members), len(scores) - len(members))
    if count == 0:
        return members[:0]
    others = scores.copy()
    others[members] = scores.min() - 1
    rows = np.flatnonzero(others >= np.partition(others, -count)[-count])
    return rows[even_ranks(len(rows), count)]


def goes_on(inner: Floats, outer: Floats) -> bool:
    """Whether rows stay dense past the upper end of the sorted ``inner`` ones."""
    n = len(inner)
    outer = outer[outer > inner[n // 2]]
    count = min(max(n // 5, 2 * _FEWEST_BEYOND), (len(outer) + 1) // 2)
    if count < _FEWEST_BEYOND:
        return False
    tail = n // 20
    beyond = np.sort(np.r_[inner[n - 1 - tail :], outer])
    first = inner[n - 1 - tail]
    last = beyond[min(beyond.searchsorted(first) + tail + count, len(beyond) - 1)]
    peak = (n - 2 * (n // 4) - 1) / (inner[n - 1 - n // 4] - inner[n // 4] + 1e-300)
    return bool(_CONTRAST * (tail + count) > peak * (last - first))
