"""The default fit of a table whose three columns are points on surfaces."""

from typing import NamedTuple

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.portable.clouds import GRID
from gpusub.backends.types import Floats, Ints
from gpusub.cash.flats.sample import NEARLY_ALL, THIN
from gpusub.cash.placing import Flats, Found, Placing
from gpusub.cash.scans.planes import plane_fields
from gpusub.cash.scans.surfaces import find_surfaces
from gpusub.tables.sampling import even_ranks

SCAN_PARTS = 400  # By default a plane has this part of the points or more.
LEAST_SAMPLE = 20_000  # which holds 50 of them
# A floor's sides are within the one ratio, and exceed its noise by the other.
_LIKE, _FLOOR = 10, 25


class Scan(NamedTuple):
    """Planes, and what else the table may be."""

    flats: Flats
    is_sure: bool  # Otherwise they count only if the table shows nothing else.


def search_scan(
    dims: Ints,
    share: float,
    tolerance: float | None,
    connected: bool,
    seed: int,
    kernels: Matrix,
    sample: Floats,
) -> Scan | None:
    """The search for surfaces, as a job for ``Table.run``."""
    rng = np.random.default_rng(seed)
    if not (surfaces := find_surfaces(sample, dims, share, tolerance, connected, kernels, rng)):
        return None
    (anchors, labels), count = surfaces, len(surfaces.anchors.planes)
    rows = np.flatnonzero(labels >= 0)
    rows = rows[np.argsort(labels[rows].astype(np.min_scalar_type(count)), kind="stable")]
    sizes = np.bincount(labels[rows], minlength=count)
    planes, thicknesses = plane_fields(sample.take(rows, axis=0), sizes, dims)
    tolerances = np.full(count, tolerance or anchors.tolerances / anchors.frame[3]).tolist()
    is_law = count == 1 and len(rows) >= NEARLY_ALL * len(sample)
    found = [
        Found(planes[k] | {"tolerance": tolerances[k]}, k, first, is_law)
        for k, first in enumerate(rows[sizes.cumsum() - sizes].tolist())
    ]
    flats = Flats(Placing(None, np.arange(len(found)), None, anchors), found)
    spreads = np.nanstd(sample[even_ranks(len(sample), LEAST_SAMPLE)][:, dims], 0, np.float64)
    thickness, normals = thicknesses[sizes.argmax()], anchors.planes[:, :-1]
    # Exact, parallel planes are a law, or the values of a column of codes.
    is_law = thickness * GRID < spreads.max() and np.allclose(np.abs(normals @ normals[0]), 1)
    # A tolerance or patches imply like units. Else a column in small units makes any table flat.
    if not is_law and (tolerance or connected or thickness < THIN * spreads.min()):
        return Scan(flats, True)
    narrow, middle, wide = np.sort(spreads)
    return Scan(flats, False) if wide < _LIKE * middle > _LIKE * _FLOOR * narrow else None
