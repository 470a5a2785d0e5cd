"""Exact laws of a table. Each is a null vector of a few drawn rows, which most others obey too."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from gpusub.backends.types import Bools, Floats, Ints
from gpusub.base.repeats import different_rows
from gpusub.mixture.flats.component import principal_axes
from gpusub.tables.sampling import at_most

LAW_SHARE = 2 / 3  # of the rows that have its columns. Surveys break their own sums in a quarter.
_SPARE_ROWS = 4  # in a draw, beyond its columns: each makes a chance null vector far less likely
_POOL, _DRAWS, _HITS = 512, 400, 24  # rows to draw from, draws, and those that are followed up
_DRAW_WORK = 4e6  # draws times the cube of their columns: some hundredths of a second
_COLUMN_SETS = 24
_MOSTLY = 0.9  # A column with one value in so many rows is often constant in a draw.
_ROUNDINGS = 8  # of a float, which a sum of a few terms may be off by


class Law(NamedTuple):
    """``values[:, dims] @ weights = constant``, to within ``tolerance``."""

    dims: Ints
    weights: Floats
    constant: float
    tolerance: float

    def misses(self, values: Floats) -> Floats:
        """Signed, and NaN for a row that lacks a value."""
        return np.asarray(values[:, self.dims] @ self.weights - self.constant)

    def holds(self, values: Floats) -> Bools:
        """Whether each row obeys it."""
        return np.asarray(np.abs(self.misses(values)) <= self.tolerance)


def find_laws(values: Floats, precision: float, least: int, rng: np.random.Generator) -> list[Law]:
    """Each once and whole: none follows from the others. ``precision`` is that of the floats."""
    found: dict[bytes, Law | None] = {}
    for dims, drawn in _null_vectors(values, precision, rng):
        if found.get(key := dims.tobytes()) is None:
            found[key] = _from_draw(values, dims, drawn, precision)
    laws = [completed(law, values, precision) for law in found.values() if law is not None]
    laws = [law for law in laws if _is_law(law, values, least, rng)]
    return _independent(laws, values) if laws else []


def _error(precision: float) -> float:
    """Of a sum, for each unit of its terms. A text file holds some 13 digits."""
    return _ROUNDINGS * max(precision, 1e-13)


def _column_sets(is_known: Bools, rng: np.random.Generator) -> set[tuple[int, ...]]:
    """As many columns as leave enough complete rows for a draw, in several random orders."""
    n, d = is_known.shape
    sets = set()
    for _ in range(1 if is_known.all() and n >= 2 * (d + _SPARE_ROWS) else _COLUMN_SETS):
        columns, is_complete = list[int](), np.ones(n, dtype=bool)
        for j in rng.permutation(d):
            if np.sum(both := is_complete & is_known[:, j]) >= 2 * (len(columns) + 1 + _SPARE_ROWS):
                columns, is_complete = [*columns, int(j)], both
        sets.add(tuple(sorted(columns)))
    return sets


def _null_vectors(
    values: Floats, precision: float, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats]]:
    """Least sets of columns that depend on each other in some drawn rows, with those rows."""
    pool = values[at_most(np.arange(len(values)), 4 * _POOL, rng)]
    sets = sorted(_column_sets(~np.isnan(pool), rng))
    for columns in map(np.array, sets):
        count = min(_DRAWS, int(_DRAW_WORK / len(sets) ** 0.5 / max(d := len(columns), 1) ** 3))
        if d < 2 or count == 0:
            continue
        rows = different_rows(pool[:, columns][~np.isnan(pool[:, columns]).any(axis=1)])
        rows = rows[at_most(np.arange(len(rows)), _POOL, rng)]
        if len(rows) < (size := d + _SPARE_ROWS):
            continue
        draws = rows[rng.random((count, len(rows))).argpartition(size - 1, axis=1)[:, :size]]
        offsets = draws[:, 1:] - draws[:, :1]
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        errors = (
            _error(precision)
            * np.abs(draws).max(axis=1, keepdims=True)
            / np.where(lengths, lengths, np.inf)
        )
        # A constant column is to take no part.
        scaled = np.where(
            lengths, offsets / np.where(lengths, lengths, 1), rng.random((size - 1, d))
        )
        limits = np.linalg.norm(errors, axis=2)[:, 0].clip(max=1e-3)
        for i in np.flatnonzero(np.linalg.svd(scaled, compute_uv=False)[:, -1] <= limits)[:_HITS]:
            for used in _circuits(scaled[i], limits[i], rng):
                yield columns[used], draws[i][:, used]


def _circuits(scaled: Floats, limit: float, rng: np.random.Generator) -> Iterator[Bools]:
    """The columns of each vector of a null space's echelon form, on random pivots."""
    _, lengths, directions = np.linalg.svd(scaled, full_matrices=False)
    null = directions[lengths <= limit]
    pivots = qr(null * rng.uniform(0.1, 1, null.shape[1]), pivoting=True, mode="r")[1][: len(null)]
    for vector in np.abs(np.linalg.solve(null[:, pivots], null)):
        if np.count_nonzero(used := vector > np.sqrt(limit) / 10 * vector.max()) > 1:
            yield used


def _fitted(dims: Ints, rows: Floats, precision: float) -> Law:
    unit = np.where((spread := rows.std(axis=0)) > 0, spread, 1)
    mean, _, axes = principal_axes(rows / unit)
    weights = axes[-1] / unit
    return Law(
        dims, weights, mean @ axes[-1], _error(precision) * (np.abs(rows) @ np.abs(weights)).max()
    )


def _from_draw(values: Floats, dims: Ints, drawn: Floats, precision: float) -> Law | None:
    """A few rows give the weights too roughly for all others, so the nearer half refits them."""
    known = values[:, dims][~np.isnan(values[:, dims]).any(axis=1)]
    law = _fitted(np.arange(len(dims)), drawn, precision)
    misses = np.abs(law.misses(known))
    if (middle := np.median(misses)) > 100 * law.tolerance:
        return None
    law = _fitted(law.dims, np.r_[drawn, known[misses <= middle]], precision)
    law = law._replace(
        tolerance=_error(precision) * np.quantile(np.abs(known) @ np.abs(law.weights), 0.99)
    )
    if (holds := law.holds(known)).mean() < 0.5:
        return None
    return _fitted(dims, np.r_[drawn, known[holds]], precision)


def completed(law: Law, values: Floats, precision: float) -> Law:
    """A column that is constant in most rows is missing from a draw. Add any that mends rows."""
    while (holds := law.holds(values)).any():
        misses = law.misses(values)
        more = [
            _with_column(law, j, values, misses, holds)
            for j in range(values.shape[1])
            if j not in law.dims
        ]
        gain, best = max(more, key=lambda pair: pair[0], default=(0, law))
        if gain <= 0:
            break
        law = _fitted(best.dims, values[:, best.dims][best.holds(values)], precision)
    return law


def _with_column(law: Law, j: int, values: Floats, misses: Floats, holds: Bools) -> tuple[int, Law]:
    """The rows gained by the weight that mends most of them, and the law with it."""
    column = values[:, j]
    usual, share = _mode(column[holds])
    rows = np.flatnonzero(np.abs((column - usual) * misses) * ~holds > 0)
    if share < _MOSTLY or len(rows) == 0:
        return 0, law
    weight = -float(np.quantile(misses[rows] / (column[rows] - usual), 0.5, method="lower"))
    order = np.argsort(dims := np.append(law.dims, j))
    longer = Law(
        dims[order],
        np.append(law.weights, weight)[order],
        law.constant + weight * usual,
        law.tolerance,
    )
    mended = longer.holds(values)
    return int(mended.sum() - (holds & ~np.isnan(column)).sum()) * _has_support(
        longer, values[mended]
    ), longer


def _mode(column: Floats) -> tuple[float, float]:
    """The commonest value and its share. Where all are missing, they may stand for 0."""
    distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    return (distinct[counts.argmax()], counts.max() / counts.sum()) if len(counts) else (0.0, 1.0)


def _has_support(law: Law, members: Floats) -> bool:
    """Any weight takes a column to a second, rare value. So it must be another column's too."""
    sizes = np.abs(law.weights)
    for column, size in zip(members[:, law.dims].T, sizes, strict=True):
        counts = np.unique(column, return_counts=True)[1]
        is_heap = len(counts) <= 2 and counts.max(initial=0) >= _MOSTLY * len(column)
        if is_heap and np.isclose(sizes, size, rtol=1e-3, atol=0).sum() < 2:
            return False
    return True


def _is_law(law: Law, values: Floats, least: int, rng: np.random.Generator) -> bool:
    """Many different rows obey it, and not because their columns each have one usual value."""
    known = values[~np.isnan(law.misses(values))]
    members = known[law.holds(known)]
    by_chance = law._replace(dims=np.arange(len(law.dims))).holds(
        rng.permuted(known[:, law.dims], axis=0)
    )
    return bool(
        len(members) >= max(least, LAW_SHARE * len(known), 2 * by_chance.sum())
        and len(different_rows(members[:, law.dims])) >= len(law.dims) + _SPARE_ROWS
        and _has_support(law, members)
    )


def _independent(laws: list[Law], values: Floats) -> list[Law]:
    """The shortest first. Two that differ only in nearly constant columns are one law."""
    varies = np.array([_mode(column)[1] < _MOSTLY for column in values.T])
    unit = varies * np.ma.masked_invalid(values).std(axis=0).filled(0)
    kept, span = [], np.empty((0, len(unit)))
    for law in sorted(
        laws, key=lambda a: (varies[a.dims].sum(), -a.holds(values).sum(), len(a.dims))
    ):
        vector = np.bincount(law.dims, law.weights, len(unit)) * unit
        rest = vector - span @ vector @ span
        if np.linalg.norm(rest) > 1e-4 * np.linalg.norm(vector):
            kept.append(law)
            span = np.vstack([span, rest / np.linalg.norm(rest)])
    return kept
