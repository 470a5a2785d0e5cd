"""The default fit of a table whose three columns are points on surfaces."""

from typing import NamedTuple

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Floats, Ints
from gpusub.cash.placing import Flats, Found, Placing
from gpusub.cash.planes import plane_fields
from gpusub.mixture.flats.laws import find_laws
from gpusub.mixture.flats.search import NEARLY_ALL
from gpusub.mixture.flats.standing import FLATNESS
from gpusub.mixture.flats.surfaces import find_surfaces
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
    values = sample[even_ranks(len(sample), LEAST_SAMPLE)][:, dims].astype(np.float64)
    if len(found) == 1 and find_laws(values, float(np.finfo(sample.dtype).eps), 3, rng):
        return Scan(flats, False)
    if tolerance or connected:  # Either says that the columns have like units.
        return Scan(flats, True)
    spreads = np.nanstd(values, axis=0)
    thickness = thicknesses[sizes.argmax()]
    if FLATNESS * thickness > spreads.min():  # A column in small units makes any table look flat.
        narrow, middle, wide = np.sort(spreads)
        return Scan(flats, False) if wide < _LIKE * middle > _LIKE * _FLOOR * narrow else None
    # A column of codes parts any table into exact, level planes.
    are_levels = (
        all(len(each.fields["dims"]) == 1 for each in found) and thickness < 1e-9 * spreads.min()
    )
    return (
        None
        if are_levels and len({int(each.fields["dims"][0]) for each in found}) == 1
        else Scan(flats, True)
    )
