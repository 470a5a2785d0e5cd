"""Conversion of a sample's flats to the quadrics that label rows, and to their records' fields."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth

from gpusub.backends.portable.likeliest import TAIL_SLOPE
from gpusub.backends.types import Bools, Floats, Ints
from gpusub.cash.equations import flat_fields
from gpusub.cash.flats.component import Flat, relative_errors
from gpusub.cash.flats.laws import RADIUS, obey, share_held, stack
from gpusub.cash.flats.mixture import Mixture
from gpusub.cash.flats.sample import NEARLY_ALL, Sample
from gpusub.cash.patches import Patches, connected_parts
from gpusub.cash.placing import Flats, Found, Placing, join_quadrics

_MOST = 0.9  # of a flat's rows, that another must hold to be its parent
_CROWDED = 0.8  # other rows close by for each of its own, at which a flat is not distinct


class Tiered(NamedTuple):
    """A flat with its members and its tier. A row goes to the first tier that holds it."""

    flat: Flat
    members: Bools
    tier: int
    limit: float  # the greatest squared Mahalanobis distance of a member
    is_law: bool = False


def nest_in_laws(sample: Sample, mixture: Mixture, laws: list[Flat]) -> list[Tiered]:
    """Sort flats into tiers: those inside laws, then the laws, then the rest.

    Laws that the same rows obey become one flat.
    """
    groups = dict[bytes, list[Flat]]()
    for law in sorted(laws, key=lambda law: -obey(law).sum()):
        groups.setdefault(obey(law).tobytes(), []).append(law)
    tiered = [
        Tiered(stack(sample, each), obey(each[0]), tier, RADIUS**2, is_law=True)
        for tier, each in enumerate(sorted(groups.values(), key=len, reverse=True), 1)
    ]
    for label, inner in enumerate(mixture.flats):
        if (own := (mixture.labels == label) & np.isfinite(inner.misses)).any():
            outer = [law for law in laws if obey(law)[own].mean() >= NEARLY_ALL]
            flat = stack(sample, [inner, *outer])
            limit = inner.misses[own].max() + len(flat.errors)  # with room for the laws' rounding
            tier = 0 if outer else len(groups) + 1
            tiered.append(Tiered(flat, own & (flat.misses <= limit), tier, limit))
    return sorted(tiered, key=lambda each: (each.tier, each.members.argmax()))


def describe_flats(
    rows: Floats, dims: Ints, sample: Sample, tiered: list[Tiered], *, connected: bool
) -> Flats:
    """Return the record of each flat, or of each connected patch of one, and how they nest."""
    around, count = np.zeros((len(tiered), len(tiered)), dtype=bool), len(tiered)
    for i, j in np.ndindex(count, count):
        inner, outer = tiered[i], tiered[j]
        if len(inner.flat.errors) > len(outer.flat.errors) and not inner.is_law:
            around[i, j] = np.mean(outer.flat.misses[inner.members] <= outer.limit) >= _MOST
    # A flat of nearly all rows is a law of the table too, though it be inexact.
    are_laws, n_others = np.zeros(count, dtype=bool), sum(not each.is_law for each in tiered)
    for k, (flat, _, _, limit, is_law) in enumerate(tiered):
        is_outermost = n_others == 1 + around[:, k].sum()
        are_laws[k] = is_law or (is_outermost and share_held(flat, limit) >= NEARLY_ALL)
    found, patches = list[Found](), []
    for k, (flat, members, _, limit, is_law) in enumerate(tiered):
        own, used = np.flatnonzero(members), flat.columns
        unit = sample.unit[used]
        parts: Ints = 0 * own
        if connected:
            points = rows[np.ix_(own, dims[used])] / unit
            parts = parts if around[:, k].any() else connected_parts(points, sample.min_size)
            numbers = np.where(parts < 0, -1, len(found) + parts)
            patches.append(Patches(dims[used], unit, points, numbers))
        # A law's column may be constant in a flat inside it, which is then one more equation.
        in_law = around[k] @ are_laws
        is_constant = (np.ptp(sample.values[used][:, own], axis=1) == 0) & in_law
        equations = np.r_[np.eye(len(unit))[is_constant], flat.weights[:, used]]
        # Those of the laws around it come last, and are not printed again.
        printed = equations[: None if is_law else is_constant.sum() + len(flat.targets)]
        inside = members | np.any([tiered[j].members for j in np.flatnonzero(around[:, k])], axis=0)
        is_near = flat.misses / 2**2 <= np.quantile(flat.misses[own], _MOST).clip(1)
        # The farthest that a row within the limit can lie from the flat, in the table's units.
        reach = np.linalg.norm(np.linalg.pinv(flat.weights / sample.unit) * flat.errors, 2)
        more = {
            "tolerance": float(sample.tolerance * unit[0] or reach * math.sqrt(limit)),
            "distinct": bool(np.sum(is_near & ~inside) < _CROWDED * inside.sum()),
        }
        roles = (False, False) if parts.any() else (are_laws[k], is_law)
        for some in (own[parts == part] for part in range(parts.max() + 1)):
            geometry = (
                dims[used],
                orth(equations.T).T,
                unit,
                dims,
                rows.dtype,
                printed if is_law or in_law else None,
            )
            fields = flat_fields(rows[some].astype(np.float64), *geometry)
            found.append(Found(fields | more, k, *roles))
    quadrics = join_quadrics([_quadric(sample, dims, each) for each in tiered])
    owners = [each.flat for each in found]
    placing = Placing(quadrics, np.arange(len(found)), patches or None)
    return Flats(placing, found, around[np.ix_(owners, owners)])


def _quadric(sample: Sample, dims: Ints, tiered: Tiered) -> tuple[Any, ...]:
    """Return a flat in the form that ``join_quadrics`` takes, in the table's units."""
    flat, members, tier, limit, _ = tiered
    used, axes = flat.columns, flat.weights / flat.errors[:, None]
    if sample.tolerance:
        axes = np.linalg.qr(axes.T)[0].T * math.sqrt(limit) / sample.tolerance
    # The negative weight on the squared offset allows a larger row its own rounding error.
    scale = relative_errors(sample, axes)[used]
    frames = np.c_[(sample.centre + sample.unit * flat.origin)[used], scale / sample.unit[used]]
    offset = np.log(members.sum()) + np.sum(1 / 2 - np.log(flat.errors))
    scalars = [[-limit, limit, math.sqrt(len(axes)) + TAIL_SLOPE, offset, tier]]
    weights = np.eye(2)[[0] * len(axes)]
    return dims[used], frames, weights, (axes[:, used] / scale).ravel(), scalars
