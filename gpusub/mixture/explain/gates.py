"""For each cluster, the few ranges of bins that pick it out best, from histograms of the sample.

A range is added while it raises the rule's F1, and then each is fitted again given the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpusub.backends.portable.transfer import blocks
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.base.rules import MOST_CONDITIONS, WORTH
from gpusub.mixture.columns.bins import N_BINS
from gpusub.mixture.columns.sample import Sample

_MOST_LEVELS = 8  # in one condition, as many as fit on a line
_CANDIDATES = 12  # columns for each cluster: those that set it apart best alone
_LEEWAY = 0.002  # of F1, which a rounder bound may cost


class Gate(NamedTuple):
    """A range in one column. Each end is None if it is open, or else the bins where it may lie."""

    dim: int
    first: int
    stop: int
    lower: tuple[int, int] | None  # the least and the greatest ``first``
    upper: tuple[int, int] | None  # and ``stop``
    levels: Ints | None = None  # for a category, in place of all that: the bins that pass


def find_gates(sample: Sample, members: Bools) -> list[list[Gate]]:
    """``members`` is clusters by the sample's rows."""
    search, unsettled = _Search(sample, members), list(range(len(members)))
    for _ in range(2):
        waiting, moved = unsettled, set[int]()
        while waiting := [k for k in waiting if len(search.gates[k]) < MOST_CONDITIONS]:
            waiting = search.add(waiting)
        for slot in reversed(range(MOST_CONDITIONS)):
            if some := [k for k in unsettled if len(search.gates[k]) > max(slot, 1)]:
                moved.update(search.refit(slot, some))
        unsettled = sorted(moved)
    return [
        [gate._replace(dim=int(search.dims[gate.dim])) for gate in each] for each in search.gates
    ]


class _Search:
    """All clusters take each step together, in one call of the kernel."""

    def __init__(self, sample: Sample, members: Bools) -> None:
        self.members, self.sizes = members, members.sum(axis=1)
        self.dims, self.candidates = _candidates(sample, members)
        self.sample = sample.only(self.dims)
        self.columns = np.ascontiguousarray(self.sample.codes.T)
        self.gates: list[list[Gate]] = [[] for _ in members]
        self.failures = np.zeros(members.shape, np.int8)  # the gates that each row does not pass
        self.is_used = np.zeros((len(members), len(self.dims)), dtype=bool)

    def add(self, clusters: list[int]) -> list[int]:
        """Give each its best further range, and return those that got one."""
        before, after, gates_at = self._best(clusters, self.candidates[clusters])
        after[np.take_along_axis(self.is_used[clusters], self.candidates[clusters], axis=1)] = -1
        grown = []
        for i, (k, gate) in enumerate(zip(clusters, gates_at(after.argmax(axis=1)), strict=True)):
            if after[i].max() > (before[i] if self.gates[k] else -1):
                self._put(k, len(self.gates[k]), gate)
                grown.append(k)
        return grown

    def refit(self, slot: int, clusters: list[int]) -> list[int]:
        """Move one range of each, or drop it if the others do as well. Returns those changed."""
        old, changed = [self._take(k, slot) for k in clusters], []
        before, after, gates_at = self._best(clusters, np.array([[gate.dim] for gate in old]))
        for i, (k, gate) in enumerate(zip(clusters, gates_at(after.argmax(axis=1)), strict=True)):
            if stays := after[i, 0] > before[i]:
                self._put(k, slot, gate)
            if not stays or gate[:3] != old[i][:3] or gate.levels is not None:
                changed.append(k)
        return changed

    def _best(
        self, clusters: list[int], dims: Ints
    ) -> tuple[Floats, Floats, Callable[[Ints], list[Gate]]]:
        """Each cluster's F1 so far, that with a gate in each of its ``dims``, and those gates."""
        (hits, rows), sizes, bins = (
            self._counts(clusters, dims),
            self.sizes[clusters],
            self.sample.bins,
        )
        before, after, ends = _best_ranges(hits, rows, sizes)
        sets = {}
        for i, j in np.argwhere(bins.is_category[dims]).tolist():
            named = bins.of_levels(dims[i, j])[1:]  # The first stands for all rare levels.
            after[i, j], chosen = _best_levels(hits[i, j, named], rows[i, j, named], sizes[i])
            sets[i, j] = named[chosen]

        def gates_at(places: Ints) -> list[Gate]:
            at = np.arange(len(clusters)), places
            gates = _gates(dims[at], hits[at], rows[at], sizes, ends[0][at], ends[1][at])
            return [
                Gate(gate.dim, 0, 0, None, None, sets[i, j]) if (i, j) in sets else gate
                for i, (j, gate) in enumerate(zip(places.tolist(), gates, strict=True))
            ]

        return before, after, gates_at

    def _put(self, k: int, slot: int, gate: Gate) -> None:
        self.gates[k].insert(slot, gate)
        self.failures[k] += self._fails(gate)
        self.is_used[k, gate.dim] = True

    def _take(self, k: int, slot: int) -> Gate:
        self.failures[k] -= self._fails(gate := self.gates[k].pop(slot))
        self.is_used[k, gate.dim] = False
        return gate

    def _fails(self, gate: Gate) -> Bools:
        if gate.levels is not None:
            return ~np.isin(self.columns[gate.dim], gate.levels)
        return np.asarray(self.columns[gate.dim] - np.uint8(gate.first) >= gate.stop - gate.first)

    def _counts(self, clusters: list[int], dims: Ints) -> tuple[Ints, Ints]:
        """Clusters by their ``dims`` by codes: the members that pass the gates, and all that do."""
        sets = []
        for k in clusters:
            passing = np.flatnonzero(self.failures[k] == 0 if self.gates[k] else self.members[k])
            is_member = self.members[k, passing]
            sets += [passing[is_member], passing[~is_member]]
        counts = self.sample.histograms(sets).reshape(len(clusters), 2, len(self.dims), -1)
        hits, others = (counts[np.arange(len(clusters))[:, None], side, dims] for side in (0, 1))
        has_gates = np.array([bool(self.gates[k]) for k in clusters])[:, None, None]
        return hits, np.where(has_gates, hits + others, self.sample.marginal[dims])


def _candidates(sample: Sample, members: Bools) -> tuple[Ints, Ints]:
    """All clusters' candidate columns, and each one's among those; by Kuiper's statistic."""
    below = sample.marginal[:, :N_BINS].cumsum(axis=1, dtype=np.float32) / sample.n_rows
    best, at = [], sample.bins.is_category
    for part in blocks(len(members), 2 * N_BINS * sample.n_columns):
        for each in sample.histograms([np.flatnonzero(each) for each in members[part]]):
            gaps = each[:, :N_BINS].cumsum(axis=1, dtype=np.float32) / max(each[0].sum(), 1) - below
            # Where bins have no order, the widest gap is that of the total variation.
            reach = np.ptp(gaps, axis=1)
            reach[at] = np.abs(np.diff(gaps[at], prepend=0)).sum(axis=1) / 2
            reach = np.where(sample.bins.varies, reach, -1)
            best.append(np.argsort(-reach, kind="stable")[:_CANDIDATES])
    dims = np.unique(best)
    return dims, dims.searchsorted(best)


def _best_ranges(hits: Ints, rows: Ints, sizes: Ints) -> tuple[Floats, Floats, Ints]:
    """Each cluster's F1 so far; and by column the best range's, less its bounds' price, and ends.

    A ratio of two sums is greatest where their weighted difference is (Dinkelbach 1967).
    """
    before = 2 * hits[:, 0].sum(axis=1) / (rows[:, 0].sum(axis=1) + sizes).clip(min=1)
    below = np.pad(
        np.array([hits, rows], np.float32)[..., :N_BINS].cumsum(axis=3), [(0, 0)] * 3 + [(1, 0)]
    )
    clusters, columns = np.ogrid[: hits.shape[0], : hits.shape[1]]

    def f1(first: Ints, stop: Ints) -> Floats:
        inside = below[:, clusters, columns, stop] - below[:, clusters, columns, first]
        return np.asarray(2 * inside[0] / (inside[1] + sizes[:, None]).clip(min=1))

    score = np.broadcast_to(before[:, None], hits.shape[:2]).astype(np.float32)
    for _ in range(4):
        sums = below[0] - score[..., None].astype(np.float32) / 2 * below[1]
        stop = (sums - np.minimum.accumulate(sums, axis=2)).argmax(axis=2)
        first = np.where(np.arange(N_BINS + 1) <= stop[..., None], sums, np.inf).argmin(axis=2)
        score = f1(first, stop)
    least, most = np.zeros_like(first), np.full_like(stop, N_BINS)
    forms = np.array([(least, stop), (first, most), (first, stop)])
    scores = np.array([f1(*each) - n * WORTH for each, n in zip(forms, (1, 1, 2), strict=True)])
    chosen = scores.argmax(axis=0)
    return before, scores.max(axis=0), np.take_along_axis(forms, chosen[None, None], axis=0)[0]


def _best_levels(hits: Ints, rows: Ints, size: int) -> tuple[float, Ints]:
    """The F1 of the best set of levels, less their price, and that set. The purest come first."""
    order = np.argsort(-(hits - WORTH * size) / rows.clip(min=1), kind="stable")[:_MOST_LEVELS]
    scores = 2 * hits[order].cumsum() / (rows[order].cumsum() + size).clip(min=1)
    scores -= WORTH * np.arange(1, len(order) + 1)
    return float(scores.max()), np.sort(order[: scores.argmax() + 1])


def _gates(dims: Ints, hits: Ints, rows: Ints, sizes: Ints, first: Ints, stop: Ints) -> list[Gate]:
    """One for each cluster, with the leeway of its ends."""
    below, each = np.zeros((2, len(dims), N_BINS + 1)), np.arange(len(dims))
    below[..., 1:] = hits[:, :N_BINS].cumsum(axis=1), rows[:, :N_BINS].cumsum(axis=1)

    def leeways(inside: Floats, ends: Ints) -> list[tuple[int, int] | None]:
        scores = 2 * inside[0] / (np.abs(inside[1]) + sizes.clip(min=1)[:, None])
        is_worse, places = scores < scores[each, ends, None] - _LEEWAY, np.arange(N_BINS + 1)
        least = np.where(is_worse & (places < ends[:, None]), places, 0).max(axis=1) + 1
        most = np.where(is_worse & (places > ends[:, None]), places, N_BINS).min(axis=1) - 1
        spans = zip(least.tolist(), ends.tolist(), most.tolist(), strict=True)
        return [(low, high) if 0 < end < N_BINS else None for low, end, high in spans]

    lower = leeways(below[:, each, stop, None] - below, first)
    upper = leeways(below - below[:, each, first, None], stop)
    return list(map(Gate, dims.tolist(), first.tolist(), stop.tolist(), lower, upper))
