"""Each row's likeliest flat, with vector lanes across rows."""

import numpy as np

from gpusub.backends.cpu.compiling import kernel
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.likeliest import TAIL_SLOPE, Quadrics
from gpusub.backends.types import Floats, Ints

_CHUNK = 128


def likeliest_flat(values: Floats, flats: Quadrics, threads: Threads) -> Ints:
    """As the portable function."""
    labels = np.empty(len(values), np.int32)
    cost = flats.axes.size + flats.dims.size
    threads.map(lambda a, b: _place(values, *flats, a, b, labels), len(values), cost)
    return labels


@kernel
def _place(
    values: Floats,
    starts: Ints,
    dims: Ints,
    frames: Floats,
    weights: Floats,
    axes: Floats,
    scalars: Floats,
    start: int,
    stop: int,
    labels: Ints,
) -> None:
    d = values.shape[1]
    columns, v = np.zeros((d, _CHUNK)), np.empty((d, _CHUNK))
    miss, far, t = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
    best, label = np.empty(_CHUNK), np.empty(_CHUNK, np.int32)
    for first in range(start, stop, _CHUNK):
        size = min(_CHUNK, stop - first)
        for r in range(size):
            for j in range(d):
                columns[j, r] = values[np.uint64(first + r), j]
        best[:], label[:] = -np.inf, -1
        for f in range(len(scalars)):
            even, limit, knee, offset = scalars[f, 0], scalars[f, 1], scalars[f, 2], scalars[f, 3]
            if f and scalars[f, 4] != scalars[f - 1, 4]:
                for r in range(_CHUNK):
                    best[r] = np.inf if label[r] >= 0 else best[r]
            slot, width, cell = starts[f, 0], starts[f + 1, 0] - starts[f, 0], starts[f, 2]
            miss[:], far[:] = 0.0, 0.0
            for j in range(width):
                x, own, origin, scale = (
                    columns[dims[slot + j]],
                    v[j],
                    frames[slot + j, 0],
                    frames[slot + j, 1],
                )
                for r in range(_CHUNK):
                    own[r] = (x[r] - origin) * scale
                    miss[r] += own[r] * own[r]
            for r in range(_CHUNK):
                miss[r] *= even
            for axis in range(starts[f, 1], starts[f + 1, 1]):
                t[:] = 0.0
                for j in range(width):
                    own, weight = v[j], axes[cell + j]
                    for r in range(_CHUNK):
                        t[r] += own[r] * weight
                across, along, cell = weights[axis, 0], weights[axis, 1], cell + width
                for r in range(_CHUNK):
                    miss[r] += across * (t[r] * t[r])
                    far[r] += along * (t[r] * t[r])
            for r in range(_CHUNK):
                if miss[r] <= limit:
                    cost = miss[r]
                    if cost > knee * knee:
                        cost = knee * knee + 2 * TAIL_SLOPE * (np.sqrt(cost) - knee)
                    score = offset - 0.5 * (far[r] + cost)
                    if score > best[r]:
                        best[r], label[r] = score, f
        for r in range(size):
            labels[np.uint64(first + r)] = label[r]
