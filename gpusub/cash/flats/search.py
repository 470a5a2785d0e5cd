"""The search for the mixture of flats with the shortest description."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gpusub.backends.types import Bools, Ints
from gpusub.cash.flats.component import fit_flat
from gpusub.cash.flats.mixture import Mixture, grow_flats
from gpusub.cash.flats.proposers import Candidate, spectral_halves
from gpusub.cash.flats.sample import Sample, fit_background

Proposer = Callable[[Sample, Ints, Ints, np.random.Generator], Iterable[Candidate]]
Move = tuple[list[int], list[Ints]]  # the flats that go, and the starting rows of those that come

_TRIES = 8  # failed candidates in a row that end a proposer's turn; also splits and rounds
_TAKEN = 0.1  # the weight in the background of a row that a flat has taken
_INSIDE = 0.9  # of a flat's rows, that another holds if the one is its core
_CHANGED = 0.1  # A component is searched again once its size has changed by this share.


class Search:
    """A greedy search that adds, splits, drops, merges and refits flats by description length."""

    def __init__(
        self, sample: Sample, proposers: Sequence[Proposer], rng: np.random.Generator
    ) -> None:
        self.sample, self.proposers, self.rng = sample, proposers, rng
        self.order = rng.permutation(n := len(sample.influence))  # Proposers take the first rows.
        self.mixture = Mixture([], np.full(n, -1), np.zeros(n))

    def run(self) -> None:
        """Search each new or changed component for further flats, until there is none."""
        searched = 0 * self.mixture.labels  # by row: the size of its component then
        for _ in range(_TRIES):
            sizes = self.mixture.sizes[self.mixture.labels]
            is_new, searched = np.abs(sizes - searched) > _CHANGED * sizes, sizes
            if not self._mostly(is_new):
                break
            self._apply([([], [self._rows(-1)])])
            for propose in self.proposers:
                self._add(propose, self._mostly(is_new))
            tries = min(_TRIES, _TRIES**2 // len(self.mixture.sizes) ** 2)
            for label in self._mostly(is_new)[::-1]:
                self._apply([self._split(label, turn) for turn in range(tries * (label >= 0))])
            self._refit_background()
            self._simplify()

    def fix_count(self, count: int) -> None:
        """Merge, drop or split flats at the least cost until there are ``count`` of them."""
        while (k := len((now := self.mixture).flats)) > count:
            self._apply(
                [move for move in map(self._merge, range(k)) if len(move[0]) > 1], slack=np.inf
            )
            trials = [now.without([j]) for j in range(k)] + [self.mixture] * (
                self.mixture is not now
            )
            self.mixture = max(trials, key=lambda each: each.saving)
        for _ in range(k, count):
            largest = np.argsort(-self.mixture.sizes[:-1])[:_TRIES]
            moves = [self._split(j, turn) for j in [*largest, -1] for turn in range(_TRIES)]
            if not self._apply([([], [self._rows(-1)]), *moves], slack=np.inf):
                self._take_half()

    def _take_half(self) -> None:
        """Make a flat of half the largest component, for a table in which no flat keeps a row."""
        now = self.mixture
        rows = self._rows(int(np.bincount(now.labels + 1).argmax()) - 1)[::2]
        belongs = np.bincount(rows, minlength=len(now.labels)) * 1.0
        if flat := fit_flat(self.sample, belongs, 1, True, forced=True):
            labels = np.where(belongs, len(now.flats), now.labels)
            self.mixture = Mixture([*now.flats, flat], labels, now.gains)

    def refit(self, sample: Sample) -> None:
        """Refit each flat in all columns of ``sample``, or search that if there is no flat."""
        self.sample, now = sample, self.mixture
        if not now.flats:
            self.run()
        for j, flat in enumerate(now.flats):
            now.flats[j] = fit_flat(sample, (now.labels == j) * 1.0, flat.trust, True) or flat

    def _rows(self, label: int) -> Ints:
        return self.order[self.mixture.labels[self.order] == label]

    def _mostly(self, rows: Bools) -> list[int]:
        """Return the labels of the components that have most of their rows in the mask ``rows``."""
        counts = np.bincount(self.mixture.labels + 1, 2 * rows - 1)
        return list(np.flatnonzero(counts > 0) - 1)

    def _apply(self, moves: list[Move], columns: Bools | bool = True, slack: float = 0) -> bool:
        """Make the best move that adds under ``slack`` nats, and return whether there was one.

        With infinite slack, a flat may be loose or small.
        """
        now, goal, forced = self.mixture, self.mixture.saving - slack, slack == np.inf
        for gone, starts in moves:
            trial = grow_flats(self.sample, now.without(gone), starts, columns, goal, forced=forced)
            # Unless the count is fixed, a new flat may leave an old one to be dropped.
            first, least = (0, 2) if forced else (len(now.flats) - len(gone), self.sample.min_size)
            if trial and trial.sizes[first:-1].min() >= least:
                self.mixture, goal = trial, trial.saving
        return self.mixture is not now

    def _add(self, propose: Proposer, labels: list[int]) -> None:
        """Try a proposer's candidates from inside some components, the most promising first."""
        candidates, old = list[Candidate](), self.mixture.labels
        for label in labels:
            outer = self.mixture.flats[label] if label >= 0 else None
            free = np.setdiff1d(self.sample.filled, outer.targets if outer else [])
            if len(rows := self._rows(label)) >= self.sample.min_size and len(free) > 1:
                candidates += (
                    each._replace(columns=each.columns | outer.columns) if outer else each
                    for each in propose(self.sample, rows, free, self.rng)
                )
        failures = 0
        for _, rows, columns, _ in sorted(candidates, key=lambda each: -each.evidence):
            if failures < _TRIES and np.sum(self.mixture.labels[rows] == old[rows]) > rows.size / 2:
                failures = 0 if self._apply([([], [rows])], columns) else failures + 1

    def _split(self, label: int, turn: int) -> Move:
        halves = spectral_halves(self.sample, self._rows(label), turn)
        return ([label], halves) if label >= 0 else ([], halves[:1])

    def _merge(self, label: int) -> Move:
        """Return the move that merges a flat with the one that best describes its rows."""
        rows = self._rows(label)
        gains = np.array([np.median(flat.gains[rows[: _TRIES**2]]) for flat in self.mixture.flats])
        gains[label] = -np.inf
        pair = list({label, int(gains.argmax())})
        return pair, [np.flatnonzero(np.isin(self.mixture.labels, pair))]

    def _simplify(self) -> None:
        """Drop, merge or refit each flat in turn, where that shortens the description."""
        for label in reversed(range(len(self.mixture.flats))):
            now, label = self.mixture, min(label, len(self.mixture.flats) - 1)
            fewer, rows = now.without([label]), self._rows(label)
            if len(rows) < self.sample.min_size or fewer.saving > now.saving:
                self.mixture = fewer
                continue
            pair, starts = self._merge(label)
            flat, other = now.flats[label], now.flats[sum(pair) - label]
            # The core of a flat with long tails saves up to a nat an equation, and is no flat.
            q = len(flat.errors)
            is_inside = np.mean(other.misses[rows] < (math.sqrt(q) + 2) ** 2) > _INSIDE
            slack = q * len(starts[0]) if is_inside and len(other.errors) >= q else 0
            if not (
                np.median(other.gains[rows]) > 0 and self._apply([(pair, starts)], True, slack)
            ):
                self._apply([([label], [rows])])

    def _refit_background(self) -> None:
        """Fit the background to the rows that no flat has, and score the flats against it."""
        labels = self.mixture.labels
        self.sample = fit_background(self.sample, np.where(labels < 0, 1, _TAKEN))
        flats, gains = [], np.zeros(len(labels))
        for j, old in enumerate(self.mixture.flats):
            flats.append(fit_flat(self.sample, (labels == j) * 1.0, old.trust, old.columns) or old)
            gains[labels == j] = flats[j].gains[labels == j]
        self.mixture = Mixture(flats, labels, gains)
