"""From the flats of a sample to the fields of their records."""

from typing import Any, NamedTuple

import numpy as np

from gpusub.backends.types import Bools, Floats, Ints
from gpusub.cash.equations import flat_fields
from gpusub.cash.patches import Patches, connected_parts
from gpusub.cash.placing import Found
from gpusub.mixture.flats.component import FlatComponent
from gpusub.mixture.flats.fit import Nested
from gpusub.mixture.flats.laws import LAW_SHARE
from gpusub.mixture.flats.search import NEARLY_ALL


class Scaled(NamedTuple):
    """A sample, and its columns ``dims`` as points in units of ``unit``."""

    rows: Floats
    dims: Ints
    points: Floats
    unit: Floats
    labels: Ints


def described(
    sample: Scaled, nested: Nested, tolerance: float | None, least_patch: int
) -> tuple[list[Found], list[Patches]]:
    """Each flat; or, unless ``least_patch`` is 0, each connected patch of so many rows."""
    (flats, _, around), labels, d = nested, sample.labels, len(sample.dims)
    misses = [flat.misses(sample.points) for flat in flats]
    inside = [
        np.append(around[:, k], False)[labels]
        | (labels == k)
        | (flat.is_law & (misses[k] <= flat.radius))
        for k, flat in enumerate(flats)
    ]
    are_laws = np.array(
        [
            rows.sum() >= (LAW_SHARE if flat.is_law else NEARLY_ALL) * np.isfinite(each).sum()
            for flat, rows, each in zip(flats, inside, misses, strict=True)
        ],
        dtype=bool,
    )
    found, patches = list[Found](), []
    for k, flat in enumerate(flats):
        rows = np.flatnonzero((inside[k] if flat.is_law else labels == k) & np.isfinite(misses[k]))
        if len(rows) == 0:  # Rounding in the table's own units has given them to another flat.
            rows = np.argsort(misses[k], kind="stable")[: flat.size]
        parts: Ints = np.zeros(len(rows), np.int64)
        if least_patch:
            dims, unit = sample.dims[flat.dims], sample.unit[flat.dims]
            points = sample.rows[np.ix_(rows, dims)] / unit
            parts = (
                parts
                if flat.is_law and around[:, k].any()
                else connected_parts(points, least_patch)
            )
            patches.append(Patches(dims, unit, points, np.where(parts < 0, -1, len(found) + parts)))
        outer = [flats[j].normals(d) for j in np.flatnonzero(around[k] & are_laws)]
        given = np.vstack([np.empty((0, d)), *outer])[:, flat.dims]
        is_whole, is_distinct = not parts.any(), _is_distinct(misses[k], inside[k])
        for members in (rows[parts == part] for part in range(parts.max(initial=0) + 1)):
            fields = _geometry(flat, sample, members, given, tolerance) | {"distinct": is_distinct}
            first = int(inside[k].argmax() if is_whole else members[0])
            found.append(
                Found(fields, k, first, is_whole and are_laws[k], is_whole and flat.is_law)
            )
    return found, patches


def _geometry(
    flat: FlatComponent, sample: Scaled, rows: Ints, given: Floats, tolerance: float | None
) -> dict[str, Any]:
    normals, unit = flat.normals(len(sample.dims))[:, flat.dims], sample.unit[flat.dims]
    members, dims = sample.rows[rows].astype(np.float64), sample.dims[flat.dims]
    fields = flat_fields(members, dims, normals, unit, sample.dims, sample.rows.dtype, given)
    # The farthest that a row within the radius can lie from the flat, in the table's units.
    across = np.linalg.qr((normals / unit).T)[0]
    reach = np.linalg.norm(flat.spreads[flat.dimension :, None] * normals * unit @ across, 2)
    return fields | {"tolerance": tolerance or float(flat.radius * reach)}


def _is_distinct(misses: Floats, inside: Bools) -> bool:
    """Whether few other rows lie as near the flat as its own, or up to twice as far."""
    reach = 2 * np.quantile(misses[inside], 0.9).clip(1) if inside.any() else 0
    return bool(np.count_nonzero(misses[~inside] <= reach) < 0.8 * inside.sum() or inside.all())
