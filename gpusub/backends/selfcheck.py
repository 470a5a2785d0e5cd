"""Checks that compare each kernel of a back end with ``portable``, on a small seeded table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpusub.backends.choice import factorize_columns, open_matrix
from gpusub.backends.portable.cells import in_bins
from gpusub.backends.portable.centres import Centres
from gpusub.backends.portable.clouds import Anchors
from gpusub.backends.portable.codes import N_CODES, Lookups
from gpusub.backends.portable.likeliest import Quadrics
from gpusub.backends.portable.matrix import Matrix
from gpusub.backends.portable.points import AXIS_UNIT, UNKNOWN, WEIGHT_STEP, Coordinates, Normals
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.portable.trials import Boxes, Draws
from gpusub.backends.types import Box, Flat


def _trials(table: Matrix, rng: np.random.Generator) -> list[Any]:
    width, floor = np.full(table.n_columns, 1.25, table.dtype), rng.integers(1, 9, 14)
    return [table.trials().hits(Draws(2**62 + 1, 3, 2**40, 2**40 + 200), width, floor)]


def _given_boxes(table: Matrix, rng: np.random.Generator) -> list[Any]:
    span = np.repeat([[-3], [3]], table.n_columns, axis=1).astype(table.dtype)
    kernel = table.part(np.arange(1, table.n_rows), rng.permutation(table.n_columns)).trials(span)
    used = rng.random((60, table.n_columns)) < 0.15
    lower = (rng.integers(-12, 4, used.sum()) / 4).astype(table.dtype)
    starts = np.append(0, np.cumsum(used.sum(axis=1)))
    boxes = Boxes(starts, np.nonzero(used)[1].astype(np.int32), lower, lower + 2)
    return [kernel.count_boxes(boxes, rng.integers(1, 200, 60))]


def _boxes(table: Matrix, rng: np.random.Generator) -> list[Any]:
    box = Box(np.array([0, 3]), np.array([-1.0, -0.25]), np.array([0.5, 2.0]))
    rows = np.flatnonzero(table.holds(box))
    hulls = table.hulls(
        rng.integers(-1, 2, table.n_rows), [np.arange(13), np.array([4]), rows[:0], np.array([1])]
    )
    centres = Centres(rng.random(13), rng.random((13, 4)), rng.random(4), rng.random((13, 4)) < 0.5)
    part = table.like(table.subset(rows).for_small_steps(np.arange(9)).fetch(np.arange(9)))
    found = table.nearest(np.arange(1, table.n_rows), centres), *part.hull(np.arange(5), box.dims)
    return [rows, *found, *table.extent, *(end for hull in hulls for end in hull)]


def _mixture(table: Matrix, rng: np.random.Generator) -> list[Any]:
    edges = np.sort(rng.integers(-12, 12, (table.n_columns, N_CODES)) / 4).astype(table.dtype)
    edges[:, -2:] = np.inf
    codes, starts = (
        table.encode(rng.permutation(table.n_columns), edges),
        np.array([0, 5, 5, 6, 13]),
    )
    tables = rng.integers(-9, 7, (13, N_CODES))
    fields = starts, rng.permutation(13), tables, [0, -1, -2, 3], [0, 0, 0, 1]
    lookups = Lookups(*(np.asarray(field, np.int32) for field in fields))
    rows, owners = rng.integers(table.n_rows, size=900), rng.integers(70, size=900)
    counts = table.codes(codes.fetch()).histograms(rows, owners, 70)
    return [
        codes.fetch(),
        codes.scores(lookups),
        codes.assign(lookups),
        counts,
        *codes.claims(lookups),
        codes.pair_histograms(np.array([[0, 1], [3, 12]], np.int32)),
    ]


def _gaussians(table: Matrix, rng: np.random.Generator) -> list[Any]:
    codes, dims = (
        table.codes(rng.integers(N_CODES, size=(300, 13), dtype=np.uint8)),
        np.arange(1, 12),
    )
    values = rng.integers(UNKNOWN, 128, (11, N_CODES), dtype=np.int8)
    coordinates = Coordinates(dims.astype(np.int32), values, None)
    axes = rng.integers(-AXIS_UNIT, AXIS_UNIT, (3, 11), dtype=np.int32)
    whitening = np.tril(rng.integers(-99, 99, (3, 11, 11)) * WEIGHT_STEP).astype(np.float32)
    means, offsets = rng.integers(-50, 50, (3, 11), np.int32), np.array([0, 900, -900], np.int32)
    points, normals = codes.points(coordinates), Normals(means, whitening, offsets, -20_000)
    projected = codes.points(coordinates._replace(axes=axes)).part(np.arange(0, 300, 7))
    mixed = points.like(np.c_[points.fetch(), rng.integers(5, size=(300, 2), dtype=np.int8)])
    costly = normals._replace(costs=rng.integers(-9999, 9999, (3, 2, 5), np.int32))
    return [
        *mixed.assign(costly),
        mixed.moments(costly),
        projected.fetch(),
        points.scores(normals),
        *points.assign(normals),
        points.moments(normals),
    ]


def _neighbours(table: Matrix, rng: np.random.Generator) -> list[Any]:
    kernel = table.neighbours(13 * rng.integers(20, size=(203, 11), dtype=np.uint8))
    return [*kernel.nearest(np.arange(0, 203, 29), 24), *kernel.nearest(np.array([202]), 32)]


def _cells(table: Matrix, rng: np.random.Generator) -> list[Any]:
    points = np.nan_to_num(table.fetch(np.arange(300))) / 8
    cells = rng.uniform(-0.5, 0.5, (14, 21)).astype(np.float32)
    cells[-1] = np.geomspace(1e-4, 2, 21)
    return [table.cells(in_bins(points)).count(cells, 1.5)]


def _likeliest(table: Matrix, rng: np.random.Generator) -> list[Any]:
    starts = np.array([[0, 0, 0], [3, 2, 6], [5, 3, 8], [9, 4, 12]], np.int32)
    scalars = np.array([[-0.1, 2, 0.5, 0, 0], [0.5, 2, 1, 0.5, 0], [1, 3, 1, 9, 1]], np.float64)
    numbers = rng.random((9, 2)), rng.random((4, 2)), rng.normal(size=12)
    flats = Quadrics(starts, rng.permutation(13)[:9].astype(np.int32), *numbers, scalars)
    line = Flat(np.zeros(3), np.array([[0.6, 0, 0.8]]), 0.7)
    return [table.likeliest_flat(flats), table.lowest_flat(np.array([1, 2, 7]), [line])]


def _clouds(table: Matrix, rng: np.random.Generator) -> list[Any]:
    points = rng.integers(-40, 40, (301, 3), np.int32)  # Many distances tie.
    points[:, 2] = np.abs(points[:, 0]) + rng.integers(3, size=301)
    cloud = table.cloud(points, neighbours := table.nearest_points(points, points))
    planes, variances = cloud.shapes()
    noise = np.linspace(0.4, 0.6, 301)
    regions = cloud.grown(np.arange(301, dtype=np.int32) - 1, planes[1:], 4 * noise, noise, 3)
    choices = np.ascontiguousarray(regions.labels[neighbours[:, :3]])
    frame, tolerances = np.array([0, 0.1, -1, 20.0]), rng.uniform(0, 20, 300)
    anchors = Anchors(
        np.array([4, 0, 7], np.int32), frame, points, choices, regions.planes, tolerances
    )
    edges = cloud.grown(*regions[:2], 6 * noise, -noise, 1)
    return [neighbours, planes, variances, *regions, *edges, table.nearest_plane(anchors)]


def _supports(table: Matrix, rng: np.random.Generator) -> list[Any]:
    points = np.hstack([table.fetch(rng.permutation(table.n_rows)) for _ in range(3)])
    return list(table.supports(points).rank(points[:5] - 0.5, points[:5] + 1, 20))


def _density(table: Matrix, rng: np.random.Generator) -> list[Any]:
    allowed = rng.random((2, table.n_rows)) < 0.5
    kernel, targets = table.density(0.25), np.array([[0, 0], [1, 0.5]])
    near = kernel.near(np.arange(0, table.n_rows, 2), np.array([3, 4]), targets)
    return [near, *kernel.dbscan(np.array([[0, 1], [2, 5]]), allowed, 9)]


def _tallies(table: Matrix, rng: np.random.Generator) -> list[Any]:
    values = (rng.integers(3, size=(200, 4)) + 3 * np.arange(4)).astype(np.int32)
    tallies, rows, dims = (
        open_matrix(values, table.name).tallies(12),
        np.arange(0, 200, 3),
        np.arange(1, 4),
    )
    tallies.cover(np.arange(90), dims, 1)
    tallies.cover(np.arange(50, 120), dims[:1], 1)
    weights = rng.integers(-99, 99, (3, 12))
    return [tallies.count(rows), tallies.having(rows, 1, 4), tallies.sums(rows, dims, weights)]


def _categories(table: Matrix, rng: np.random.Generator) -> list[Any]:
    results: list[Any] = []
    for own in (table, open_matrix(rng.integers(-9, 9, (300, 3)) << 56, table.name)):
        for places, distinct in factorize_columns(own.values, table.name):
            results += [to_host(places), np.nan_to_num(distinct, nan=99)]
    return results


CHECKS: dict[str, Callable[[Matrix, np.random.Generator], list[Any]]] = {
    "SEPC trials": _trials,
    "SEPC boxes": _given_boxes,
    "guided trials": _neighbours,
    "mixture": _mixture,
    "Gaussians": _gaussians,
    "CASH cells": _cells,
    "flats": _likeliest,
    "point clouds": _clouds,
    "STATPC supports": _supports,
    "SUBCLU density": _density,
    "ROCAT tallies": _tallies,
    "ROCAT categories": _categories,
    "boxes": _boxes,
}


def agrees(check: str, backend: str, dtype: Any) -> bool:
    """Return whether a back end gives exactly the results of ``portable`` in one check."""
    rng = np.random.default_rng(0)
    # Quarters put values on bounds, and the shape fills no warp or block.
    values = (rng.normal(size=(1100, 13)) * 4).round().astype(dtype) / 4
    values[rng.random(values.shape) < 0.01] = np.nan
    results = []
    for name in (backend, "portable"):
        table = open_matrix(values, name)
        with table.in_use():
            results.append(CHECKS[check](table, np.random.default_rng(1)))
    return all(np.array_equal(*pair) for pair in zip(*results, strict=True))
