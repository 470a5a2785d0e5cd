"""Assignment of rows to their likeliest flat, in float64 and rounded alike on all back ends."""

from typing import NamedTuple

from array_api_compat import array_namespace, device

from gpusub.backends.portable.transfer import blocks, to_host
from gpusub.backends.types import Array, Floats, Ints

TAIL_SLOPE = 1.5  # nats for each standard deviation past the knee: real errors have long tails


class Quadrics(NamedTuple):
    """Packed flats, each as a quadratic form that scores rows.

    A row's offset v from a flat is ``(value - origin) * scale`` in its ``dims``. With t the offset
    along each of its axes, the squared distance is ``even * v² + sum(across * t²)``. A flat holds a
    row if that is at most ``limit``. The score is then ``offset``, less half of ``sum(along *
    t²)``, less half the squared distance, which grows only linearly in the distance past ``knee``.
    """

    starts: Ints  # int32, flats + 1 by 3: where each begins among dims, weights and axes
    dims: Ints  # int32
    frames: Floats  # by dims: origin, scale
    weights: Floats  # by axis: across, along
    axes: Floats  # each flat's, one after another
    scalars: Floats  # by flat: even, limit, knee, offset, tier


def likeliest_flat(values: Array, flats: Quadrics) -> Ints:
    """Return each row's best-scoring flat in the first tier that holds it, or -1."""
    xp, labels = array_namespace(values), []
    for part in blocks(values.shape[0], 8 * values.shape[1]):
        block = xp.astype(values[part, :], xp.float64)
        best = xp.full(block.shape[0], -xp.inf, dtype=xp.float64, device=device(values))
        label = xp.full(block.shape[0], -1, dtype=xp.int32, device=device(values))
        for f, (even, limit, knee, offset, tier) in enumerate(flats.scalars.tolist()):
            if f and tier != flats.scalars[f - 1, 4]:
                best = xp.where(label >= 0, xp.inf, best)
            columns, rows, cells = (slice(*ends) for ends in flats.starts[f : f + 2].T)
            dims, frames = flats.dims[columns].tolist(), flats.frames[columns].tolist()
            v = [
                (block[:, j] - origin) * scale
                for j, (origin, scale) in zip(dims, frames, strict=True)
            ]
            miss, far = sum(x * x for x in v) * even, xp.zeros_like(best)
            axes = flats.axes[cells].reshape(-1, len(v)).tolist()
            for axis, (across, along) in zip(axes, flats.weights[rows].tolist(), strict=True):
                t = sum(x * weight for x, weight in zip(v, axis, strict=True))
                miss, far = miss + across * (t * t), far + along * (t * t)
            tail = knee * knee + 2 * TAIL_SLOPE * (xp.sqrt(xp.abs(miss)) - knee)
            score = offset - 0.5 * (far + xp.where(miss > knee * knee, tail, miss))
            wins = (miss <= limit) & (score > best)
            best, label = xp.where(wins, score, best), xp.where(wins, f, label)
        labels.append(label)
    return to_host(xp.concat(labels))
