"""The outline of CASH's default fit for a 3D scan, whose points lie on surfaces."""

from typing import Any

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Floats, Ints
from gpusub.cash.arguments import Arguments
from gpusub.cash.equations import flat_fields
from gpusub.cash.flats.sample import NEARLY_ALL, THIN
from gpusub.cash.placing import Flats, Found, Placing
from gpusub.cash.scans.surfaces import find_surfaces
from gpusub.tables.sampling import even_ranks

SCAN_PARTS = 400  # By default a plane has this part of the points or more.
LEAST_SAMPLE = 20_000  # which holds 50 of them
# A floor's sides are within the one ratio, and exceed its noise by the other.
_LIKE, _FLOOR = 10, 25
_EXACT = 1e-5  # of a scan's width: finer than any scanner measures


def search_scan(
    columns: Ints, arguments: Arguments, seed: int, kernels: Matrix, sample: Floats
) -> tuple[Flats | None, bool]:
    """Search the first three of ``columns`` for planes, as a job for ``Table.run``.

    Returns the planes or None, and whether the table is clearly a scan. If it is not, the planes
    are used only where the search for other flats finds none.
    """
    dims, others = np.split(columns, [3])
    surfaces = find_surfaces(sample, dims, arguments, kernels, np.random.default_rng(seed))
    if not surfaces or (count := len(surfaces[0].planes)) < (arguments.n_clusters or 1):
        return None, False
    anchors, labels = surfaces
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels + 1)
    members = np.split(order, sizes.cumsum())[1:-1]
    largest = sample[max(members, key=len)].astype(np.float64)
    if len(others) and (count <= 2 or _follow(largest, dims, others)):
        return None, False
    found, is_law = list[Found](), count == 1 and len(largest) >= NEARLY_ALL * len(sample)
    for k, rows in enumerate(members):
        own = sample[rows].astype(np.float64)
        normal = _principal_axes(own[:, dims]).Vh[-1:]
        fields = flat_fields(own, dims, normal, np.ones(3), dims, sample.dtype)
        fields["tolerance"] = arguments.tolerance or float(
            anchors.tolerances[k] / anchors.frame[-1]
        )
        found.append(Found(fields, k, is_law))
    flats = Flats(Placing(None, np.arange(count), None, anchors), found)
    some = sample[even_ranks(len(sample), LEAST_SAMPLE)][:, dims]
    narrow, middle, wide = np.sort(np.nanstd(some, axis=0, dtype=np.float64))
    thickness = _principal_axes(largest[:, dims]).S[-1] / np.sqrt(len(largest))
    normals = anchors.planes[:, :-1]
    # Exact, parallel planes are a law, or the values of a column of codes.
    is_exact = thickness < _EXACT * wide and np.allclose(np.abs(normals @ normals[0]), 1)
    # A tolerance or patches imply like units. Else a column in small units makes any table flat.
    if not is_exact and (arguments.tolerance or arguments.connected or thickness < THIN * narrow):
        return flats, True
    return flats if wide < _LIKE * middle and middle > _FLOOR * narrow else None, False


def _principal_axes(points: Floats) -> Any:
    return np.linalg.svd(points - points.mean(axis=0), full_matrices=False)


def _follow(rows: Floats, dims: Ints, others: Ints) -> bool:
    """Return whether some other column is nearly linear in the positions, unlike a colour."""
    X, Y = (np.nan_to_num(rows[:, j] - rows[0, j]) for j in (dims, others))
    return bool(np.any(np.std(Y - X @ np.linalg.lstsq(X, Y)[0], axis=0) < THIN * Y.std(axis=0)))
