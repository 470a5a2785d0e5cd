"""Assignment of rows to the flats that the paper's CASH finds."""

from array_api_compat import array_namespace, device

from gpusub.backends.portable.transfer import asarray_like, blocks, to_host
from gpusub.backends.types import Array, Flat, Ints

GRAIN = 211.0  # steps in which distances are compared


def lowest_flat(values: Array, dims: Ints, flats: list[Flat]) -> Ints:
    """Return the lowest flat that holds each row, or -1. Of equal ones, it is the nearest.

    The flats lie in the columns ``dims``. No flat holds a row with a missing value there.
    """
    xp = array_namespace(values)
    columns = asarray_like(dims, values)
    there = [
        (asarray_like(flat.origin, values), asarray_like(flat.basis, values)) for flat in flats
    ]
    unit = unit_of(flats)
    labels = []
    for part in blocks(values.shape[0], 32 * len(dims)):
        block = xp.astype(xp.take(values[part, :], columns, axis=1), xp.float64)
        best = xp.full(block.shape[0], xp.inf, dtype=xp.float64, device=device(values))
        label = xp.full(block.shape[0], -1, dtype=xp.int64, device=device(values))
        for number, (flat, (origin, basis)) in enumerate(zip(flats, there, strict=True)):
            offset = block - origin
            offset = (offset - (offset @ basis.T) @ basis) / unit
            distance = xp.sqrt(xp.sum(offset * offset, axis=1))
            # Rounding differs among array libraries, and must decide neither a tie nor a border.
            rank = flat.dimension + xp.round(distance * GRAIN) / GRAIN
            wins = (distance <= border(flat, unit)) & (rank < best)
            best, label = xp.where(wins, rank, best), xp.where(wins, number, label)
        labels.append(label)
    return to_host(xp.concat(labels))


def unit_of(flats: list[Flat]) -> float:
    """Return a unit of length in which every flat's radius is below 1."""
    return float(2 * max((flat.radius for flat in flats), default=1.0))


def border(flat: Flat, unit: float) -> float:
    """Return a flat's radius in multiples of ``unit``, with a margin for rounding."""
    return float(flat.radius / unit * (1 + 1e-9))
