"""From flats found in a sample to clusters of the whole table, and their hierarchy."""

import numpy as np

from gpusub._types import Flat, Floats, Ints
from gpusub.blocks import Blocks, Rows
from gpusub.blocks.rows import sizes
from gpusub.blocks.rules import labelled, lowest_flat
from gpusub.cash.refit import principal_axes

_FIT_ROWS = 4096


def confirmed(
    table: Blocks, dims: Ints, flats: list[Flat], min_size: int
) -> list[tuple[Flat, Rows]]:
    """Each flat that has ``min_size`` rows of its own, with those rows."""
    while flats:
        labels = lowest_flat(dims, flats)
        members = [table.rows.within(labelled(labels, number)) for number in range(len(flats))]
        smallest = int(np.argmin(sizes(members)))
        if len(members[smallest]) >= min_size:
            return list(zip(flats, members, strict=True))
        flats = flats[:smallest] + flats[smallest + 1 :]  # Its rows may save a flat around it.
    return []


def some_members(rows: Rows, dims: Ints, rng: np.random.Generator) -> Floats:
    """A bounded sample of a cluster's rows, on the host."""
    return np.ascontiguousarray(rows.sample(_FIT_ROWS, rng)[:, dims], np.float64)


def polished(flat: Flat, members: Floats) -> Flat:
    """The flat fitted again to more of its rows than the search saw."""
    distances = flat.distances(members)
    mean, _, axes = principal_axes(
        members[distances <= 4 * np.median(distances) + flat.radius / 100]
    )
    return Flat(mean, axes[: flat.dimension], flat.radius) if len(axes) >= flat.dimension else flat


def parents_of(flats: list[Flat], members: list[Floats]) -> list[tuple[int, ...]]:
    """For each flat, the lowest ones around it (section 3.6)."""
    around = [
        {
            number
            for number, other in enumerate(flats)
            if other.dimension > flat.dimension
            and np.mean(other.distances(own) <= max(other.radius, flat.radius)) >= 0.9
        }
        for flat, own in zip(flats, members, strict=True)
    ]
    return [tuple(sorted(each.difference(*(around[i] for i in each)))) for each in around]
