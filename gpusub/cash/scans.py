"""The default fit of a table whose three columns are points on surfaces."""

from typing import NamedTuple

import numpy as np

from gpusub.backends import Matrix
from gpusub.backends.types import Floats, Ints
from gpusub.cash.equations import flat_fields
from gpusub.cash.placing import Flats, Found, Placing
from gpusub.mixture.flats.component import principal_axes
from gpusub.mixture.flats.laws import find_laws
from gpusub.mixture.flats.search import NEARLY_ALL
from gpusub.mixture.flats.standing import FLATNESS
from gpusub.mixture.flats.surfaces import find_surfaces
from gpusub.tables.sampling import even_ranks

SCAN_PARTS = 400  # By default a plane has this part of the points or more.
LEAST_SAMPLE = 20_000  # which holds 50 of them
_MEMBERS = 2048  # give a plane's equation to a fiftieth of its noise
_LIKE, _FLOOR = (
    10,
    25,
)  # A floor's sides are within the one ratio, and exceed its noise by the other.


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
    (anchors, labels), found, shapes = surfaces, [], []
    order = np.argsort(labels.astype(np.min_scalar_type(-len(anchors.planes))), kind="stable")
    parts = np.split(order, np.bincount(labels + 1, minlength=len(anchors.planes) + 1).cumsum())
    for k, rows in enumerate(parts[1:-1]):
        members = sample[rows[even_ranks(len(rows), _MEMBERS)]].astype(np.float64)
        shapes.append(shape := principal_axes(members[:, dims]))
        fields = flat_fields(members, dims, shape[2][2:], np.ones(3), dims, sample.dtype)
        fields["tolerance"] = tolerance or float(anchors.tolerances[k] / anchors.frame[3])
        is_law = len(anchors.planes) == 1 and len(rows) >= NEARLY_ALL * len(sample)
        found.append(Found(fields, k, int(rows[0]), is_law))
    flats = Flats(Placing(None, np.arange(len(found)), None, anchors), found)
    values = sample[even_ranks(len(sample), LEAST_SAMPLE)][:, dims].astype(np.float64)
    if len(found) == 1 and find_laws(values, float(np.finfo(sample.dtype).eps), 3, rng):
        return Scan(flats, False)
    if tolerance or connected:  # Either says that the columns have like units.
        return Scan(flats, True)
    spreads = np.nanstd(values, axis=0)
    thickness = shapes[np.argmax(list(map(len, parts[1:-1])))][1][2]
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
