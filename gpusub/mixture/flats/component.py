"""A flat as a component: a normal cloud in some columns that is thin in some directions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from gpusub.backends.portable.likeliest import Quadrics
from gpusub.backends.types import Floats, Ints

_ROWS_A_DIRECTION = 6  # that it takes to give each thin direction a thickness of its own
_MOST_THIN = 12  # directions that are kept one by one
LOG_RANGE = math.log(12) / 2  # of a level column with a standard deviation of 1


class FlatComponent(NamedTuple):
    """In scaled units. A row's *miss* is its distance from the flat, in standard deviations."""

    dims: Ints
    origin: Floats
    axes: Floats  # orthonormal rows, the longest first: all, or only those along the flat
    spreads: Floats  # one for each of dims
    n_equations: int
    size: int
    radius: float  # the greatest miss of a member
    is_final: bool = False  # A refit would let it creep over the rows around it.
    is_law: bool = False  # of nearly all rows, which it shares with flats in other columns

    @property
    def dimension(self) -> int:
        """Within its own columns."""
        return len(self.dims) - self.n_equations

    @property
    def knee(self) -> float:
        """The miss past which a row is in the tail."""
        return math.sqrt(self.n_equations) + 1.5

    def normals(self, n_columns: int) -> Floats:
        """Orthonormal rows across it, in all columns."""
        k, normals = self.dimension, np.zeros((self.n_equations, n_columns))
        normals[:, self.dims] = self.axes[k:] if len(self.axes) > k else null_space(self.axes).T
        return normals

    def misses(self, points: Floats) -> Floats:
        """For each of some points; infinite if it lacks a value."""
        offsets, k = points[:, self.dims] - self.origin, self.dimension
        if len(self.axes) > k:
            across = offsets @ (self.axes[k:].T / self.spreads[k:])
        else:
            across = (offsets - offsets @ self.axes.T @ self.axes) / self.spreads[-1]
        return np.fmin(np.sqrt(np.einsum("ij,ij->i", across, across)), np.inf)

    def log_density(self, points: Floats) -> Floats:
        """Of its rows at some points, but for a constant."""
        k = self.dimension
        along = (points[:, self.dims] - self.origin) @ self.axes[:k].T / self.spreads[:k]
        squares = (along**2).sum(axis=1) + self.misses(points) ** 2
        return np.asarray(math.log(self.size) - np.log(self.spreads).sum() - squares / 2)

    def gain(self, *, along: bool = False) -> float:
        """The nats that it saves on a member against level columns, across itself or along."""
        spreads = np.split(self.spreads, [self.dimension])[not along]
        return float((LOG_RANGE - np.log(spreads * math.sqrt(2 * math.pi * math.e))).sum())


def principal_axes(points: Floats, weights: Floats | None = None) -> tuple[Floats, Floats, Floats]:
    """The mean, the standard deviations from the largest down, and their directions as rows."""
    weights = np.ones(len(points)) if weights is None else weights
    mean = weights @ points / weights.sum()
    centred = (points - mean) * np.sqrt(weights / weights.sum())[:, None]
    # Not the covariance: squaring would hide a thickness below 1e-8 of the length.
    square = np.linalg.qr(centred, mode="r") if len(points) > points.shape[1] else centred
    _, spreads, axes = np.linalg.svd(square, full_matrices=False)
    return mean, spreads, axes


def fitted(
    points: Floats,
    dims: Ints,
    n_equations: int,
    rounding: float,
    *,
    weights: Floats | None = None,
    even: bool = False,
) -> FlatComponent:
    """The component of some points, as thick as they are. ``even`` gives it one thickness."""
    own, (n, d), k = points[:, dims], (len(points), len(dims)), len(dims) - n_equations
    origin, spreads, axes = principal_axes(own, weights)
    if len(axes) < d and (len(axes) < k or n_equations <= _MOST_THIN):
        axes = np.linalg.qr(axes.T, mode="complete")[0].T
    spreads = np.pad(spreads, (0, d - len(spreads))) * math.sqrt(n / max(n - k - 1, 1))
    # With many thin directions only the others are kept, and a miss comes from a difference.
    is_pooled = (n_equations > _MOST_THIN and spreads[-1] > spreads[k] / 1000) or len(axes) < d
    if even or is_pooled or n < _ROWS_A_DIRECTION * n_equations:
        spreads[k:] = np.sqrt(np.mean(spreads[k:] ** 2))
    spreads = spreads.clip(min=max(rounding, 1e-6 * spreads[0] * is_pooled))
    component = FlatComponent(
        dims, origin, axes[: k if is_pooled else d], spreads, n_equations, n, 0
    )
    return component._replace(radius=max(float(component.misses(points).max()), component.knee))


def quadrics(
    components: Sequence[FlatComponent],
    tiers: Sequence[int],
    columns: Ints,
    centre: Floats,
    unit: Floats,
) -> Quadrics:
    """For the kernel, on a table whose ``columns`` give the points ``(values - centre) / unit``.

    Where a flat lies along its own length counts only between flats in the same columns.
    """
    is_local = len({c.dims.tobytes() for c in components}) == 1
    starts = [(0, 0, 0)]
    parts: list[tuple[np.ndarray, ...]] = [(np.empty(0), *np.empty((2, 0, 2)), np.empty(0))]
    scalars = np.empty((len(components), 5))
    for number, c in enumerate(components):
        k, precision = c.dimension, c.spreads[: len(c.axes)] ** -2.0
        is_along, even = np.arange(len(c.axes)) < k, c.spreads[-1] ** -2.0 * (len(c.axes) == k)
        weights = np.transpose(
            [np.where(is_along, -even, precision), precision * is_along * is_local]
        )
        used = weights.any(axis=1)
        frames = np.transpose([centre[c.dims] + unit[c.dims] * c.origin, 1 / unit[c.dims]])
        parts.append((columns[c.dims], frames, weights[used], c.axes[used].ravel()))
        starts.append((len(c.dims), int(used.sum()), int(used.sum()) * len(c.dims)))
        density = LOG_RANGE - np.log(c.spreads * math.sqrt(2 * math.pi))
        offset = math.log(max(c.size, 1)) + density[0 if is_local else k :].sum()
        scalars[number] = even, (c.radius * (1 + 1e-6)) ** 2, c.knee, offset, tiers[number]
    dims, frames, weights, axes = (
        np.ascontiguousarray(np.concatenate(each)) for each in zip(*parts, strict=True)
    )
    return Quadrics(
        np.cumsum(starts, axis=0, dtype=np.int32),
        dims.astype(np.int32),
        frames,
        weights,
        axes,
        scalars,
    )
